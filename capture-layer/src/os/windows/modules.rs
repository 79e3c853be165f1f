//! The executable and the libraries that the process has loaded.

use crate::os::portable::{ModuleFile, SMALLEST_PAGE};
use object::pe::{IMAGE_DEBUG_TYPE_CODEVIEW, IMAGE_DIRECTORY_ENTRY_DEBUG, ImageDebugDirectory, ImageDosHeader, ImageNtHeaders64};
use object::read::pe::ImageNtHeaders;
use object::{LittleEndian, ReadRef};
use pcreplay_formats::os::wide;
use pcreplay_formats::sites::pe_build_id;
use std::ffi::OsString;
use std::os::windows::ffi::OsStringExt;
use std::path::PathBuf;
use std::sync::LazyLock;
use windows_sys::Win32::System::Diagnostics::Debug::{RtlLookupFunctionEntry, RtlPcToFileHeader};
use windows_sys::Win32::System::LibraryLoader::{GetModuleFileNameW, GetModuleHandleW};

/// Where the executable starts, and the two libraries that start every thread.
static LASTING: LazyLock<[usize; 3]> = LazyLock::new(|| {
    // SAFETY: each name is null or ends in a NUL.
    let start = |name: Option<&str>| unsafe { GetModuleHandleW(name.map(wide).as_ref().map_or(std::ptr::null(), Vec::as_ptr)) }.addr();
    [None, Some("kernel32.dll"), Some("ntdll.dll")].map(start)
});

#[derive(Clone)]
pub struct LoadedModule {
    /// Where it starts. A trace has the addresses relative to that.
    pub bias: usize,
    pub build_id: Vec<u8>,
    /// Whether it is never unloaded.
    pub is_permanent: bool,
    /// Where its first page has the time or the hash of its build.
    pub build_id_offset: Option<u16>,
    size: usize,
}

fn module_start(address: usize) -> Option<usize> {
    // SAFETY: the call only looks the address up, and writes to a local.
    Some(unsafe { RtlPcToFileHeader(address as _, &mut std::ptr::null_mut()) }.expose_provenance()).filter(|&start| start != 0)
}

impl LoadedModule {
    /// The module whose code or data holds `address`.
    pub fn at(address: usize) -> Option<Self> {
        let start = module_start(address)?;
        // A packed program's headers may lead anywhere.
        let read = |offset: u32, length: usize| super::readable_bytes((start + offset as usize) as _, length.min(SMALLEST_PAGE));
        let first = read(0, SMALLEST_PAGE);
        let headers_at = ImageDosHeader::parse(&first[..]).ok()?.nt_headers_offset();
        let (headers, directories) = ImageNtHeaders64::parse(&first[..], &mut headers_at.into()).ok()?;
        let debug = directories.get(IMAGE_DIRECTORY_ENTRY_DEBUG).map(|it| read(it.address_range().0, it.address_range().1 as usize)).unwrap_or_default();
        let entries: &[ImageDebugDirectory] = debug.read_slice_at(0, debug.len() / size_of::<ImageDebugDirectory>()).ok()?;
        let record = entries.iter().find(|it| it.typ.get(LittleEndian) == IMAGE_DEBUG_TYPE_CODEVIEW).map(|it| read(it.address_of_raw_data.get(LittleEndian), 24));
        let (time, own) = (headers.file_header.time_date_stamp.get(LittleEndian), &headers.optional_header);
        Some(Self {
            bias: start,
            build_id: pe_build_id(record.as_ref().and_then(|it| it.strip_prefix(b"RSDS")), time, own.check_sum.get(LittleEndian)),
            is_permanent: LASTING.contains(&start),
            build_id_offset: (headers_at + 8).try_into().ok(),
            size: own.size_of_image.get(LittleEndian) as usize,
        })
    }

    pub fn contains(&self, address: usize) -> bool {
        address.wrapping_sub(self.bias) < self.size
    }

    pub fn starts_threads(&self) -> bool {
        LASTING[1..].contains(&self.bias)
    }

    /// Where the function with `code` starts in the module, and where its unwind information lies there.
    pub fn function_entry(&self, code: u64) -> Option<(u32, u32)> {
        // SAFETY: the call writes to a local, and gives null or an entry of a loaded module's table.
        unsafe { RtlLookupFunctionEntry(code, &mut 0, std::ptr::null_mut()).as_ref().map(|it| (it.BeginAddress, it.Anonymous.UnwindInfoAddress)) }
    }

    pub fn file(&self) -> ModuleFile {
        let mut name = vec![0; 1 << 15];
        // SAFETY: the buffer has that length.
        let length = unsafe { GetModuleFileNameW(self.bias as _, name.as_mut_ptr(), name.len() as u32) };
        let path = PathBuf::from(OsString::from_wide(&name[..length as usize]));
        ModuleFile { source: Some(path.clone()), path }
    }
}

/// Code that is in no module was made by a just-in-time compiler.
pub fn is_in_module(code: usize) -> bool {
    module_start(code).is_some()
}

/// A number that changes when another library is loaded where the one with `code` was.
///
/// # Safety
/// `code` is a return address of the calling thread, so its module stays loaded.
pub unsafe fn fingerprint(code: usize, build_id_offset: Option<u16>) -> u64 {
    module_start(code).map_or(0, |start| {
        let stamp = (start + usize::from(build_id_offset.unwrap_or(0)).min(SMALLEST_PAGE - 8)) as *const u64;
        // SAFETY: these bytes lie in the first page of a loaded module, which holds its headers.
        start as u64 ^ unsafe { stamp.read_unaligned() }
    })
}
