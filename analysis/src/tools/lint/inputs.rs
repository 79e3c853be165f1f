//! Sorts the paths that a lint is given, and reads the blocks of all the shaders that they hold.

use super::LintError;
use crate::base::printable;
use crate::os::open_regular;
use crate::shader::{self, BlockType};
use crate::symbols::Binary;
use foldhash::HashMap;
use pcreplay_formats::{ChunkKind, Found, Reader, limits};
use rayon::prelude::*;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The endings of sources, each with the command that compiles one.
const SOURCES: [(&str, &str, &str); 4] = [
    (
        "GLSL",
        "glsl vert frag comp geom tesc tese mesh task rgen rchit rahit rmiss rint rcall",
        "glslangValidator -V FILE -o FILE.spv",
    ),
    ("HLSL", "hlsl fx", "dxc -spirv -T PROFILE -E ENTRY FILE -Fo FILE.spv"),
    ("Slang", "slang", "slangc FILE -target spirv -o FILE.spv"),
    ("WGSL", "wgsl", "naga -g FILE FILE.spv"),
];
/// So many shaders are held in memory at once.
const BATCH: usize = 64;

/// A shader that could not be read.
#[derive(Clone, Debug)]
pub struct Unread {
    /// Where it is, and the rest of a sentence that starts with that. Both are safe to print.
    pub shader: Arc<str>,
    pub why: String,
}

/// A block that any number of shaders have.
pub(super) struct SharedBlock {
    pub ty: Arc<BlockType>,
    pub names: Vec<String>,
    pub shaders: Vec<Arc<str>>,
}

#[derive(Default)]
pub(super) struct Shaders {
    pub count: usize,
    pub unread: Vec<Unread>,
    pub blocks: Vec<SharedBlock>,
}

#[derive(Default)]
pub(super) struct Inputs {
    binaries: Vec<PathBuf>,
    files: Vec<PathBuf>,
    traces: Vec<(PathBuf, Reader)>,
    /// The folders, and a source in one of them.
    folders: Vec<PathBuf>,
    source: Option<PathBuf>,
}

fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy())
}

fn refusal(path: &Path, why: impl std::fmt::Display) -> LintError {
    LintError(format!("{} {why}", shown(path)))
}

fn starts_like_spirv(path: &Path) -> bool {
    let mut start = [0; 4];
    open_regular(path).is_some_and(|mut file| file.0.read_exact(&mut start).is_ok())
        && start == spirv::MAGIC_NUMBER.to_le_bytes()
}

/// What to say of a file that is a shader's source, by its ending.
fn as_source(path: &Path) -> Option<String> {
    let ending = path.extension()?.to_str()?;
    let (language, _, command) = SOURCES.iter().find(|it| it.1.split(' ').any(|known| known == ending))?;
    let file = shlex::try_quote(&shown(path)).ok()?.into_owned();
    Some(format!(
        "is {language} source, and not SPIR-V; compile it with `{}`",
        command.replace("FILE", &file)
    ))
}

fn read_file(path: &Path) -> Result<Vec<u8>, String> {
    let (file, mut bytes) = (open_regular(path).ok_or("is no file that can be read")?.0, Vec::new());
    file.take(limits::SPIRV_BYTES as u64 + 1)
        .read_to_end(&mut bytes)
        .map_err(|error| format!("can't be read: {error}"))?;
    match as_source(path) {
        Some(advice) if !starts_like_spirv(path) => Err(advice),
        _ => shader::check_whole(&bytes).map(|()| bytes),
    }
}

impl Inputs {
    pub fn sort(program: &Path, others: &[PathBuf]) -> Result<Self, LintError> {
        let mut inputs = Self::default();
        for (place, path) in [program].into_iter().chain(others.iter().map(PathBuf::as_path)).enumerate() {
            let metadata =
                path.metadata().map_err(|error| refusal(path, format_args!("can't be read: {error}")))?;
            if Binary::is_one(path) {
                inputs.binaries.push(path.into());
            } else if place == 0 {
                return Err(refusal(
                    path,
                    "is no program or library; name the program first, and then its shaders",
                ));
            } else if metadata.is_dir() {
                inputs.add_folder(path);
            } else if let Some(reader) = metadata.is_file().then(|| Reader::open(path).ok()).flatten() {
                inputs.traces.push((path.into(), reader));
            } else {
                inputs.files.push(path.into());
            }
        }
        let mut seen = foldhash::HashSet::default();
        inputs.files.retain(|path| seen.insert(path.canonicalize().unwrap_or_else(|_| path.clone())));
        Ok(inputs)
    }

    fn add_folder(&mut self, folder: &Path) {
        self.folders.push(folder.into());
        for entry in walkdir::WalkDir::new(folder).follow_links(true).sort_by_file_name() {
            // What can't be listed may hold shaders, so it is reported like one that can't be read. A loop of links holds no more.
            let path = match entry {
                Ok(entry) if entry.file_type().is_file() => entry.into_path(),
                Err(error)
                    if error
                        .io_error()
                        .is_some_and(|it| it.kind() == std::io::ErrorKind::PermissionDenied) =>
                {
                    self.files.extend(error.path().map(Path::to_owned));
                    continue;
                }
                _ => continue,
            };
            if path.extension().is_some_and(|it| it == "spv") || starts_like_spirv(&path) {
                self.files.push(path);
            } else if self.source.is_none() && as_source(&path).is_some() {
                self.source = Some(path);
            }
        }
    }

    pub fn open_binaries(&self) -> Result<Vec<Binary>, LintError> {
        let open = |path: &PathBuf| {
            let advice = "has no debug information on its types; build it with -g, or with `debug = true` in its Cargo profile, and don't strip it or part it from its PDB";
            Some(Binary::at(path))
                .filter(|binary| binary.info.has_structs())
                .ok_or_else(|| refusal(path, advice))
        };
        self.binaries.iter().map(open).collect()
    }

    pub fn read_shaders(&self) -> Result<Shaders, LintError> {
        let mut all = Gatherer::default();
        all.add(&self.files, |path| (shown(path), read_file(path).and_then(|bytes| shader::blocks(&bytes))));
        self.traces.iter().for_each(|(path, reader)| all.add_trace(path, reader));
        let searches_binaries = self.files.is_empty() && self.folders.is_empty() && self.traces.is_empty();
        if searches_binaries {
            self.binaries.iter().try_for_each(|path| all.add_embedded(path))?;
        }
        match (all.shaders.count, all.shaders.unread.first(), &self.source) {
            (1.., ..) => Ok(all.shaders),
            (_, Some(Unread { shader, why }), _) => {
                Err(LintError(format!("no shader could be read: {shader} {why}")))
            }
            (_, _, Some(source)) => Err(LintError(format!(
                "no shader was found: {} {}",
                shown(source),
                as_source(source).unwrap_or_default()
            ))),
            _ if searches_binaries => Err(refusal(
                &self.binaries[0],
                "has no SPIR-V built in; name its .spv files or their folder, or a trace from `pcreplay capture` if it compiles or unpacks them as it runs",
            )),
            _ => {
                let given = self.folders.iter().chain(self.traces.iter().map(|it| &it.0)).map(|it| shown(it));
                Err(LintError(format!(
                    "no shader was found in {}; name the .spv files that the build makes",
                    crate::base::some_of(given)
                )))
            }
        }
    }
}

#[derive(Default)]
struct Gatherer {
    shaders: Shaders,
    places: HashMap<Arc<BlockType>, usize>,
}

type Parsed = (String, Result<Vec<shader::NamedBlock>, String>);

impl Gatherer {
    fn add<T: Sync>(&mut self, sources: &[T], parse: impl Fn(&T) -> Parsed + Sync) {
        for (name, blocks) in
            sources.chunks(BATCH).flat_map(|batch| batch.par_iter().map(&parse).collect::<Vec<_>>())
        {
            let shader: Arc<str> = name.into();
            match blocks {
                Ok(blocks) => self.add_blocks(&shader, blocks),
                Err(why) => self.shaders.unread.push(Unread { shader, why }),
            }
        }
    }

    fn add_blocks(&mut self, shader: &Arc<str>, blocks: Vec<shader::NamedBlock>) {
        self.shaders.count += 1;
        for (ty, names) in blocks {
            let place = *self.places.entry(Arc::new(ty)).or_insert_with_key(|ty| {
                self.shaders.blocks.push(SharedBlock {
                    ty: Arc::clone(ty),
                    names: Vec::new(),
                    shaders: Vec::new(),
                });
                self.shaders.blocks.len() - 1
            });
            let block = &mut self.shaders.blocks[place];
            block.shaders.push(Arc::clone(shader));
            names
                .into_iter()
                .for_each(|name| block.names.extend((!block.names.contains(&name)).then_some(name)));
        }
    }

    fn add_trace(&mut self, path: &Path, reader: &Reader) {
        let (mut scanner, mut offset, mut codes) = (reader.clone(), Reader::FIRST_CHUNK, Vec::new());
        loop {
            let why = match scanner.find(offset) {
                Ok(Found::Chunk(header)) => {
                    offset = header.end();
                    codes.extend((header.kind == ChunkKind::CODE).then_some((codes.len() + 1, header)));
                    continue;
                }
                Ok(Found::End) => break,
                Ok(Found::Garbage { resume }) => {
                    format!("is damaged at byte {}", std::mem::replace(&mut offset, resume))
                }
                Err(error) => {
                    format!("can't be read past byte {}: {error}", std::mem::replace(&mut offset, u64::MAX))
                }
            };
            self.shaders.unread.push(Unread { shader: shown(path).into(), why });
        }
        self.add(&codes, |(number, header)| {
            let code = reader.clone().declarations(header).map_err(|error| format!("can't be read: {error}"));
            (format!("{}, shader {number}", shown(path)), code.and_then(|code| shader::blocks(&code)))
        });
    }

    fn add_embedded(&mut self, path: &Path) -> Result<(), LintError> {
        let binary = Binary::at(path);
        for section in binary.info.data_sections() {
            let bytes = (section.read)().ok_or_else(|| refusal(path, "is cut short or damaged"))?;
            let modules = shader::embedded_modules(&bytes).map(|(start, code)| {
                let address = section.address + start as u64;
                (
                    format!(
                        "{}, at {}",
                        shown(path),
                        binary.info.symbol_name(address).map_or(format!("{address:#x}"), |it| printable(&it))
                    ),
                    code,
                )
            });
            self.add(&Vec::from_iter(modules), |(name, code)| (name.clone(), shader::blocks(code)));
        }
        Ok(())
    }
}
