//! The executable and the libraries that the process has loaded.

use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::sync::LazyLock;

/// No page is smaller. A module's first page holds its ELF header, so it can always be read.
const PAGE: usize = 4096;

#[derive(Clone)]
pub struct LoadedModule {
    /// What was added to each address in its file.
    pub bias: usize,
    pub build_id: Vec<u8>,
    /// Whether it was loaded with the program, and so is never unloaded.
    pub is_permanent: bool,
    /// Where the build id lies, from the module's start. It is 0 if that is not in the first page.
    pub build_id_offset: usize,
    segments: Vec<Range<usize>>,
    eh_frame_header: Option<usize>,
}

/// Shows `visit` each module in the order of loading, until it returns true. No module is unloaded meanwhile.
fn visit_modules(mut visit: impl FnMut(usize, &[libc::Elf64_Phdr]) -> bool) {
    type Visit<'a> = &'a mut dyn FnMut(usize, &[libc::Elf64_Phdr]) -> bool;
    unsafe extern "C" fn callback(info: *mut libc::dl_phdr_info, _: usize, visit: *mut c_void) -> c_int {
        // SAFETY: the C library passes a whole description and the pointer from below, and both outlive this call.
        let (info, visit) = unsafe { (&*info, &mut *visit.cast::<Visit<'_>>()) };
        // SAFETY: the description gives the array's length.
        let headers = unsafe { crate::valid::slice(info.dlpi_phdr.cast(), info.dlpi_phnum) };
        visit(info.dlpi_addr as usize, headers).into()
    }
    let mut visit: Visit<'_> = &mut visit;
    // SAFETY: the callback takes the pointer for what it is.
    unsafe { libc::dl_iterate_phdr(Some(callback), (&raw mut visit).cast()) };
}

fn of_type(kind: u32, bias: usize, headers: &[libc::Elf64_Phdr]) -> impl Iterator<Item = Range<usize>> {
    headers.iter().filter(move |header| header.p_type == kind).map(move |header| {
        let start = bias.wrapping_add(header.p_vaddr as usize);
        start..start.wrapping_add(header.p_memsz as usize)
    })
}

/// The GNU build id among some ELF notes.
fn build_id(mut notes: &[u8]) -> Option<&[u8]> {
    const NT_GNU_BUILD_ID: usize = 3;
    loop {
        let (header, rest) = notes.split_first_chunk::<12>()?;
        let [name, size, kind] =
            [0, 1, 2].map(|index| u32::from_ne_bytes(header.as_chunks().0[index]) as usize);
        let content = rest.get(name.next_multiple_of(4)..)?;
        if kind == NT_GNU_BUILD_ID && rest.starts_with(b"GNU\0") {
            return content.get(..size);
        }
        notes = content.get(size.next_multiple_of(4)..)?;
    }
}

impl LoadedModule {
    /// The module whose code or data holds `address`.
    pub fn at(address: usize) -> Option<Self> {
        // SAFETY: the call only reads a table of the C library's.
        let linker = unsafe { libc::getauxval(libc::AT_BASE) } as usize;
        // What the program links directly is loaded before the dynamic linker is listed.
        let (mut found, mut is_permanent) = (None, true);
        visit_modules(|bias, headers| {
            let loaded = || of_type(libc::PT_LOAD, bias, headers);
            if !loaded().any(|segment| segment.contains(&address)) {
                is_permanent &= linker != 0 && bias != linker;
                return false;
            }
            let is_loaded =
                |notes: &Range<usize>| loaded().any(|it| it.start <= notes.start && notes.end <= it.end);
            let id = of_type(libc::PT_NOTE, bias, headers).filter(is_loaded).find_map(|notes| {
                // SAFETY: the notes lie in a loaded segment, which stays while the modules are visited.
                build_id(unsafe { crate::valid::slice(notes.start as *const u8, notes.len()) })
            });
            let start = loaded().next().map_or(0, |segment| segment.start & !(PAGE - 1));
            let offset =
                id.map(|id| id.as_ptr().addr().wrapping_sub(start)).filter(|&offset| offset < PAGE - 8);
            found = Some(Self {
                bias,
                build_id: id.unwrap_or_default().to_vec(),
                is_permanent,
                build_id_offset: offset.unwrap_or(0),
                segments: loaded().collect(),
                eh_frame_header: of_type(libc::PT_GNU_EH_FRAME, bias, headers)
                    .next()
                    .map(|range| range.start),
            });
            true
        });
        found
    }

    pub fn contains(&self, address: usize) -> bool {
        self.segments.iter().any(|segment| segment.contains(&address))
    }

    /// The address of the index of its unwind tables.
    pub fn eh_frame_header(&self) -> Option<usize> {
        self.eh_frame_header
    }

    /// Its bytes from `address` to the end of that segment.
    ///
    /// # Safety
    /// The module stays loaded while they are borrowed, and nothing writes to them.
    pub unsafe fn bytes_from(&self, address: usize) -> Option<&[u8]> {
        let segment = self.segments.iter().find(|segment| segment.contains(&address))?;
        // SAFETY: the segment is mapped for as long as the module is loaded.
        Some(unsafe { crate::valid::slice(address as *const u8, segment.end - address) })
    }

    /// The path of its file. The linker's own name for it may be relative to a folder that the program has left.
    pub fn path(&self) -> Vec<u8> {
        let start = self.segments.first().map_or(0, |segment| segment.start);
        let maps = std::fs::read("/proc/self/maps").unwrap_or_default();
        let path = maps.split(|&byte| byte == b'\n').find_map(|line| {
            let (from, to) =
                str::from_utf8(line.split(|&byte| byte == b' ').next()?).ok()?.split_once('-')?;
            let range = usize::from_str_radix(from, 16).ok()?..usize::from_str_radix(to, 16).ok()?;
            line.iter()
                .position(|&byte| byte == b'/')
                .filter(|_| range.contains(&start))
                .map(|slash| &line[slash..])
        });
        path.map(|path| path.strip_suffix(b" (deleted)").unwrap_or(path)).unwrap_or_default().to_vec()
    }
}

/// `_dl_find_object`, which takes no lock. It came with glibc 2.35.
static FIND_OBJECT: LazyLock<Option<unsafe extern "C" fn(usize, *mut usize) -> c_int>> =
    LazyLock::new(|| {
        // SAFETY: the symbol is missing, which gives `None`, or is a function of this type.
        unsafe { std::mem::transmute(libc::dlsym(libc::RTLD_DEFAULT, c"_dl_find_object".as_ptr())) }
    });

/// Looks up now what a later call would need the linker's lock for.
pub fn prepare_fingerprints() {
    LazyLock::force(&FIND_OBJECT);
}

/// A number that changes when another library is loaded where the one with `code` was.
///
/// # Safety
/// `code` is a return address of the calling thread, so its module stays loaded.
#[cold]
#[inline(never)]
pub unsafe fn fingerprint(code: usize, build_id_offset: usize) -> u64 {
    // A `dl_find_object` has flags, a start, an end, a link map and the unwind tables, and then spare words.
    let mut object = [0; 16];
    match *FIND_OBJECT {
        // SAFETY: the array is larger than the structure that the function fills.
        Some(find) if unsafe { find(code, object.as_mut_ptr()) } != 0 => return 0,
        Some(_) => {}
        None => visit_modules(|bias, headers| {
            let loaded = || of_type(libc::PT_LOAD, bias, headers);
            let is_it = loaded().any(|segment| segment.contains(&code));
            if let (true, Some(first), Some(last)) = (is_it, loaded().next(), loaded().last()) {
                (object[1], object[2]) = (first.start & !(PAGE - 1), last.end);
            }
            is_it
        }),
    }
    let [_, start, end, _, tables, ..] = object;
    if start == 0 {
        return 0;
    }
    // SAFETY: these bytes lie in the first page of a module that is loaded.
    let id = unsafe { ((start + build_id_offset.min(PAGE - 8)) as *const u64).read_unaligned() };
    id ^ (start ^ end.rotate_left(21) ^ tables.rotate_left(42)) as u64
}
