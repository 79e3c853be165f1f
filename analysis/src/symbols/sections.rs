//! The sections of an executable, read page by page as they are needed.
//!
//! A game's debug information runs to gigabytes, and a trace needs a few units of it. The file is not mapped, because a
//! rebuild that truncates it would then kill this process.

use gimli::{Error, LittleEndian, ReaderOffsetId, Result};
use object::{CompressedData, CompressedFileRange, CompressionFormat};
use std::borrow::Cow;
use std::fs::File;
use std::sync::{Arc, OnceLock};

const PAGE_SHIFT: u32 = 13;
const ONE_PAGE_SHIFT: u32 = 31;
/// The largest section, and the largest that a compressed one may unpack to.
const LARGEST_SECTION: u64 = 16 << 30;
const LARGEST_UNPACKED: u64 = 1 << 30;

#[derive(Debug, Default)]
struct Section {
    origin: Option<(Arc<File>, CompressedFileRange)>,
    /// A compressed section is one page. A page that can't be read is empty.
    pages: Box<[OnceLock<Box<[u8]>>]>,
    page_shift: u32,
}

impl Section {
    fn load(&self, page: usize) -> Option<Box<[u8]>> {
        let (file, range) = self.origin.as_ref()?;
        let start = (page as u64) << self.page_shift;
        let mut bytes = vec![0; (range.compressed_size - start).min(1 << self.page_shift) as usize];
        crate::os::read_exact_at(file, &mut bytes, range.offset + start).ok()?;
        if range.format == CompressionFormat::None {
            return Some(bytes.into());
        }
        let packed =
            CompressedData { format: range.format, data: &bytes, uncompressed_size: range.uncompressed_size };
        Some(packed.decompress().ok()?.into())
    }

    /// The bytes from `offset` to the end of its page. There is at least one.
    fn bytes_from(&self, offset: usize) -> Option<&[u8]> {
        let index = offset >> self.page_shift;
        let page = self.pages.get(index)?.get_or_init(|| self.load(index).unwrap_or_default());
        page.get(offset - (index << self.page_shift)..).filter(|bytes| !bytes.is_empty())
    }
}

/// A part of a section.
#[derive(Clone, Debug, Default)]
pub struct Bytes {
    section: Arc<Section>,
    start: usize,
    end: usize,
}

impl Bytes {
    /// A whole section. It is empty if it is past a limit, or past the file's end.
    pub fn of_section(file: &Arc<File>, file_size: u64, range: CompressedFileRange) -> Self {
        let is_packed = range.format != CompressionFormat::None;
        let (limit, page_shift) =
            if is_packed { (LARGEST_UNPACKED, ONE_PAGE_SHIFT) } else { (LARGEST_SECTION, PAGE_SHIFT) };
        if range.uncompressed_size.max(range.compressed_size) > limit
            || range.offset.saturating_add(range.compressed_size) > file_size
        {
            return Self::default();
        }
        let pages = (0..range.uncompressed_size.div_ceil(1 << page_shift)).map(|_| OnceLock::new()).collect();
        let section = Arc::new(Section { origin: Some((Arc::clone(file), range)), pages, page_shift });
        Self { section, start: 0, end: range.uncompressed_size as usize }
    }

    /// Whole sections, one after the other. An object file has a section for each type unit, all of one name.
    pub fn joined(sections: &[Self]) -> Self {
        let total: usize = sections.iter().map(gimli::Reader::len).sum();
        match sections {
            [only] => only.clone(),
            _ if total as u64 > LARGEST_UNPACKED => Self::default(),
            _ => {
                let bytes: Box<[u8]> = sections
                    .iter()
                    .flat_map(|it| gimli::Reader::to_slice(it).unwrap_or_default().into_owned())
                    .collect();
                let (end, pages) = (bytes.len(), [bytes.into()].into());
                Self {
                    section: Arc::new(Section { origin: None, pages, page_shift: ONE_PAGE_SHIFT }),
                    start: 0,
                    end,
                }
            }
        }
    }

    /// A whole section's bytes. It keeps none of the pages that it reads.
    pub fn whole(&self) -> Option<Vec<u8>> {
        let mut bytes = Vec::with_capacity(self.end);
        (0..self.section.pages.len())
            .try_for_each(|page| self.section.load(page).map(|it| bytes.extend_from_slice(&it)))?;
        Some(bytes)
    }

    /// The first `most` places of `pattern` in a whole section. It keeps no pages either.
    pub fn search(&self, pattern: &[u8], most: usize) -> Vec<usize> {
        let (finder, mut found, mut window) = (memchr::memmem::Finder::new(pattern), Vec::new(), Vec::new());
        for (index, page) in self.section.pages.iter().enumerate() {
            let carried = window.len().min(pattern.len() - 1);
            window.drain(..window.len() - carried);
            match page.get() {
                Some(bytes) => window.extend_from_slice(bytes),
                None => window.extend(self.section.load(index).unwrap_or_default()),
            }
            found.extend(
                finder
                    .find_iter(&window)
                    .map(|at| (index << self.section.page_shift) + at - carried)
                    .take(most - found.len()),
            );
            if found.len() >= most {
                break;
            }
        }
        found
    }

    /// A name or a path, cut to a length that no real one has.
    pub fn text(&self) -> Option<String> {
        let cut =
            Self { end: self.end.min(self.start + 4 * pcreplay_formats::limits::NAME_BYTES), ..self.clone() };
        Some(gimli::Reader::to_string_lossy(&cut).ok()?.into_owned())
    }

    fn check(&self, length: usize) -> Result<()> {
        if length <= self.end - self.start { Ok(()) } else { Err(self.ended()) }
    }

    fn ended(&self) -> Error {
        Error::UnexpectedEof(gimli::Reader::offset_id(self))
    }
}

impl gimli::Reader for Bytes {
    type Endian = LittleEndian;
    type Offset = usize;

    fn endian(&self) -> LittleEndian {
        LittleEndian
    }

    fn len(&self) -> usize {
        self.end - self.start
    }

    fn empty(&mut self) {
        self.start = self.end;
    }

    fn truncate(&mut self, length: usize) -> Result<()> {
        self.check(length).map(|()| self.end = self.start + length)
    }

    fn offset_from(&self, base: &Self) -> usize {
        self.start.saturating_sub(base.start)
    }

    fn offset_id(&self) -> ReaderOffsetId {
        ReaderOffsetId(self.start as u64)
    }

    /// Only gimli's own error messages need this, and they are not shown.
    fn lookup_offset_id(&self, _: ReaderOffsetId) -> Option<usize> {
        None
    }

    fn find(&self, byte: u8) -> Result<usize> {
        let mut at = self.start;
        while let Some(bytes) = self.section.bytes_from(at).filter(|_| at < self.end) {
            if let Some(place) = memchr::memchr(byte, &bytes[..bytes.len().min(self.end - at)]) {
                return Ok(at + place - self.start);
            }
            at += bytes.len();
        }
        Err(self.ended())
    }

    fn skip(&mut self, length: usize) -> Result<()> {
        self.check(length).map(|()| self.start += length)
    }

    fn split(&mut self, length: usize) -> Result<Self> {
        let start = self.start;
        self.skip(length).map(|()| Self { section: Arc::clone(&self.section), start, end: self.start })
    }

    fn to_slice(&self) -> Result<Cow<'_, [u8]>> {
        if let Some(bytes) = self.section.bytes_from(self.start).and_then(|bytes| bytes.get(..self.len())) {
            return Ok(bytes.into());
        }
        let mut bytes = vec![0; self.len()];
        self.clone().read_slice(&mut bytes).map(|()| bytes.into())
    }

    fn to_string(&self) -> Result<Cow<'_, str>> {
        String::from_utf8(self.to_slice()?.into_owned()).map(Cow::from).map_err(|_| Error::BadUtf8)
    }

    fn to_string_lossy(&self) -> Result<Cow<'_, str>> {
        Ok(String::from_utf8_lossy(&self.to_slice()?).into_owned().into())
    }

    fn read_u8(&mut self) -> Result<u8> {
        let bytes = self.section.bytes_from(self.start).filter(|_| self.start < self.end);
        let byte = bytes.ok_or_else(|| self.ended())?[0];
        self.start += 1;
        Ok(byte)
    }

    fn read_slice(&mut self, mut buffer: &mut [u8]) -> Result<()> {
        self.check(buffer.len())?;
        while !buffer.is_empty() {
            let bytes = self.section.bytes_from(self.start).ok_or_else(|| self.ended())?;
            let (now, later) = buffer.split_at_mut(bytes.len().min(buffer.len()));
            now.copy_from_slice(&bytes[..now.len()]);
            (self.start, buffer) = (self.start + now.len(), later);
        }
        Ok(())
    }
}
