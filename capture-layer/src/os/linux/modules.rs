//! The executable and the libraries that the process has loaded.

use crate::os::portable::{ModuleFile, SMALLEST_PAGE};
use object::NativeEndian;
use object::elf::{ELF_NOTE_GNU, FileHeader64, NT_GNU_BUILD_ID};
use object::read::elf::NoteIterator;
use std::ffi::{OsStr, c_int, c_void};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::LazyLock;

#[derive(Clone)]
pub struct LoadedModule {
    /// What was added to each address in its file.
    pub bias: usize,
    pub build_id: Vec<u8>,
    /// Whether it was loaded with the program, and so is never unloaded.
    pub is_permanent: bool,
    /// Where the build id lies, if that is in the module's first page.
    pub build_id_offset: Option<u16>,
    /// The address of the index of its unwind tables.
    pub eh_frame_header: Option<usize>,
    is_executable: bool,
    segments: Vec<Range<usize>>,
}

/// A module as the dynamic linker lists it.
struct Listed<'a> {
    bias: usize,
    headers: &'a [libc::Elf64_Phdr],
    /// How many libraries the process has unloaded so far.
    unloads: u64,
}

impl Listed<'_> {
    fn segments(&self, kind: u32) -> impl Iterator<Item = (Range<usize>, u64)> {
        self.headers.iter().filter(move |header| header.p_type == kind).map(|header| {
            let start = self.bias.wrapping_add(header.p_vaddr as usize);
            (start..start.wrapping_add(header.p_memsz as usize), header.p_align)
        })
    }

    fn loaded(&self) -> impl Iterator<Item = Range<usize>> {
        self.segments(libc::PT_LOAD).map(|segment| segment.0)
    }

    fn contains(&self, address: usize) -> bool {
        self.loaded().any(|segment| segment.contains(&address))
    }

    fn start(&self) -> usize {
        self.loaded().next().map_or(0, |segment| segment.start & !(SMALLEST_PAGE - 1))
    }

    fn build_id(&self) -> Option<&[u8]> {
        self.segments(libc::PT_NOTE).find_map(|(notes, alignment)| {
            self.loaded().find(|segment| segment.start <= notes.start && notes.end <= segment.end)?;
            // SAFETY: the notes lie in a loaded segment, which stays while the module is listed.
            let bytes = unsafe { std::slice::from_raw_parts(notes.start as *const u8, notes.len()) };
            let notes = NoteIterator::<FileHeader64<_>>::new(NativeEndian, alignment, bytes).ok()?;
            let mut notes = notes.map_while(Result::ok);
            notes
                .find(|it| it.name() == ELF_NOTE_GNU && it.n_type(NativeEndian) == NT_GNU_BUILD_ID)
                .map(|it| it.desc())
        })
    }
}

/// Shows `visit` each module in the order of loading, until it gives a result. No module is unloaded meanwhile.
fn find_module<T>(mut visit: impl FnMut(&Listed<'_>) -> Option<T>) -> Option<T> {
    type Visit<'a> = &'a mut dyn FnMut(&Listed<'_>) -> bool;
    unsafe extern "C" fn callback(info: *mut libc::dl_phdr_info, _: usize, visit: *mut c_void) -> c_int {
        // SAFETY: the C library passes a whole description and the pointer from below, and both outlive this call.
        let (info, visit) = unsafe { (&*info, &mut *visit.cast::<Visit<'_>>()) };
        // SAFETY: every module has program headers, and the description gives their count.
        let headers = unsafe { std::slice::from_raw_parts(info.dlpi_phdr.cast(), info.dlpi_phnum.into()) };
        visit(&Listed { bias: info.dlpi_addr as usize, headers, unloads: info.dlpi_subs }).into()
    }
    let mut found = None;
    let mut visit: Visit<'_> = &mut |module| {
        found = visit(module);
        found.is_some()
    };
    // SAFETY: the callback takes the pointer for what it is.
    unsafe { libc::dl_iterate_phdr(Some(callback), (&raw mut visit).cast()) };
    found
}

impl LoadedModule {
    /// The module whose code or data holds `address`.
    pub fn at(address: usize) -> Option<Self> {
        // SAFETY: the call only reads a table of the C library's.
        let linker = unsafe { libc::getauxval(libc::AT_BASE) } as usize;
        // The executable is listed first, and what it links directly comes before the dynamic linker.
        let (mut is_executable, mut is_permanent) = (true, true);
        find_module(|module| {
            if !module.contains(address) {
                is_executable = false;
                is_permanent &= linker != 0 && module.bias != linker;
                return None;
            }
            let build_id = module.build_id();
            let offset = build_id.map(|id| id.as_ptr().addr().wrapping_sub(module.start()));
            Some(Self {
                bias: module.bias,
                build_id: build_id.unwrap_or_default().to_vec(),
                is_permanent,
                build_id_offset: offset
                    .filter(|&offset| offset < SMALLEST_PAGE - 8)
                    .map(|offset| offset as u16),
                eh_frame_header: module.segments(libc::PT_GNU_EH_FRAME).next().map(|segment| segment.0.start),
                is_executable,
                segments: module.loaded().collect(),
            })
        })
    }

    pub fn contains(&self, address: usize) -> bool {
        self.segments.iter().any(|segment| segment.contains(&address))
    }

    /// Whether it is the C library, which starts every thread.
    pub fn starts_threads(&self) -> bool {
        !self.is_executable && self.contains(libc::getpid as *const () as usize)
    }

    /// Its bytes from `address` to the end of that segment.
    ///
    /// # Safety
    /// The module stays loaded while they are borrowed, and nothing writes to them.
    pub unsafe fn bytes_from(&self, address: usize) -> Option<&[u8]> {
        let segment = self.segments.iter().find(|segment| segment.contains(&address))?;
        // SAFETY: the segment is mapped for as long as the module is loaded.
        Some(unsafe { std::slice::from_raw_parts(address as *const u8, segment.end - address) })
    }

    /// Asks the kernel, because the linker's own name may be relative to a folder that the program has left.
    pub fn file(&self) -> ModuleFile {
        let maps = std::fs::read("/proc/self/maps").unwrap_or_default();
        let listed = maps.split(|&byte| byte == b'\n').find_map(|line| {
            let (from, to) =
                str::from_utf8(line.split(|&byte| byte == b' ').next()?).ok()?.split_once('-')?;
            let range = usize::from_str_radix(from, 16).ok()?..usize::from_str_radix(to, 16).ok()?;
            let path = &line[line.iter().position(|&byte| byte == b'/')?..];
            range.contains(&self.segments.first()?.start).then_some((range, path))
        });
        let Some((range, listed)) = listed else { return ModuleFile::default() };
        // The list writes a newline as `\012`. This link has the path as it is, but not every sandbox has the link.
        let exact = std::fs::read_link(format!("/proc/self/map_files/{:x}-{:x}", range.start, range.end));
        let path = exact.as_ref().map_or(listed, |path| path.as_os_str().as_bytes());
        let to_path = |bytes| Path::new(OsStr::from_bytes(bytes)).to_owned();
        match path.strip_suffix(b" (deleted)") {
            None => ModuleFile { path: to_path(path), source: Some(to_path(path)) },
            Some(path) => ModuleFile {
                path: to_path(path),
                source: self.is_executable.then(|| format!("/proc/{}/exe", std::process::id()).into()),
            },
        }
    }
}

/// `_dl_find_object`, which takes no lock. It came with glibc 2.35.
pub(super) static FIND_OBJECT: LazyLock<Option<unsafe extern "C" fn(usize, *mut usize) -> c_int>> =
    LazyLock::new(|| {
        // SAFETY: the symbol is missing, which gives `None`, or is a function of this type.
        unsafe { std::mem::transmute(libc::dlsym(libc::RTLD_DEFAULT, c"_dl_find_object".as_ptr())) }
    });

/// Where the module that holds `code` starts.
fn module_start(code: usize) -> Option<usize> {
    let Some(find_object) = *FIND_OBJECT else {
        return find_module(|module| module.contains(code).then(|| module.start()));
    };
    // A `dl_find_object` has flags and then the start.
    let mut object = [0; 16];
    // SAFETY: the array is larger than the structure that the function fills.
    (unsafe { find_object(code, object.as_mut_ptr()) } == 0).then_some(object[1])
}

/// Code that is in no module was made by a just-in-time compiler, or loaded by Wine.
pub fn is_in_module(code: usize) -> bool {
    module_start(code).is_some()
}

/// A number that changes when another library is loaded where the one with `code` was.
///
/// Two builds without a build id can be the same in every loaded byte. Only the count of unloads tells those apart, and
/// reading it takes the dynamic linker's lock.
///
/// # Safety
/// `code` is a return address of the calling thread, so its module stays loaded.
pub unsafe fn fingerprint(code: usize, build_id_offset: Option<u16>) -> u64 {
    let Some(offset) = build_id_offset else {
        return find_module(|module| Some(module.unloads)).unwrap_or(0);
    };
    module_start(code).map_or(0, |start| {
        let id = (start + usize::from(offset).min(SMALLEST_PAGE - 8)) as *const u64;
        // SAFETY: these bytes lie in the first page of a loaded module, which holds its header and so can be read.
        start as u64 ^ unsafe { id.read_unaligned() }
    })
}
