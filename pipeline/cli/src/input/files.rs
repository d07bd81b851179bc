//! Reading input files, within limits.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, bail};

use super::{Object, shown};
use crate::language::Language;

pub const MAX_SOURCE_BYTES: u64 = 64 << 20;
const MAX_OBJECT_BYTES: u64 = 256 << 20;

/// The front ends decode UTF-16, but C compilers do not.
pub fn read_source(path: &Path) -> Result<Vec<u8>> {
    let bytes = read(path, None, MAX_SOURCE_BYTES)?;
    let is_wide = matches!(bytes[..], [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, ..] | [_, 0, ..]);
    if is_wide && Language::of(path).is_some_and(Language::needs_preprocessor) {
        lockstep_syntax::decode(&shown(path), &bytes)?;
        bail!("{}: the file is UTF-16, which C compilers do not read; save it as UTF-8", path.display());
    }
    Ok(bytes)
}

/// A file that is not a source, in any encoding that a source may have. Its lines end in `\n`.
pub fn read_text(path: &Path) -> Result<String> {
    Ok(lockstep_syntax::decode(&shown(path), &read(path, None, MAX_SOURCE_BYTES)?)?.text)
}

pub fn read_object(object: &Object) -> Result<Vec<u8>> {
    match object {
        Object::File(path) if super::is_assembly(path) => super::assemble(path, None, &[]),
        Object::File(path) | Object::Image(path) => read(path, None, MAX_OBJECT_BYTES),
        Object::Member(path, range) => read(path, Some(range), MAX_OBJECT_BYTES),
        Object::Compiled => bail!("the object has not been compiled"),
    }
}

pub fn read_archive(path: &Path) -> Result<Vec<u8>> {
    read(path, None, 4 * MAX_OBJECT_BYTES)
}

fn read(path: &Path, range: Option<&Range<u64>>, limit: u64) -> Result<Vec<u8>> {
    let contents = || {
        // Opening a pipe would block.
        let metadata = path.metadata()?;
        if !metadata.is_file() {
            bail!("not a regular file");
        }
        let size = range.map_or(metadata.len(), |range| range.end - range.start);
        if size > limit {
            bail!("larger than the limit of {} MB", limit >> 20);
        }
        let mut file = File::open(path)?;
        if let Some(range) = range {
            file.seek(SeekFrom::Start(range.start))?;
        }
        let mut bytes = vec![0; size as usize];
        file.read_exact(&mut bytes)?;
        Ok(bytes)
    };
    contents().with_context(|| shown(path))
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Binary {
    Relocatable,
    Image,
    Archive,
}

/// What the first bytes of a file say that it is.
pub fn sniff(path: &Path) -> Option<Binary> {
    let header = read(path, Some(&(0..18)), 18).ok();
    match header.or_else(|| read(path, Some(&(0..8)), 8).ok())?.as_slice() {
        [0x7f, b'E', b'L', b'F', .., 2 | 3, 0] => Some(Binary::Image),
        [0x7f, b'E', b'L', b'F', ..] => Some(Binary::Relocatable),
        start if lockstep_arm::is_archive(start) => Some(Binary::Archive),
        _ => None,
    }
}

/// Whether it is an ELF file for AArch32 or AArch64.
pub fn is_for_arm(path: &Path) -> bool {
    matches!(read(path, Some(&(0..20)), 20).as_deref(), Ok([0x7f, b'E', b'L', b'F', .., 40 | 183, 0]))
}

/// The members of an archive by name.
pub fn members(path: &Path) -> Result<Vec<(String, Object)>> {
    let bytes = read_archive(path)?;
    let members = lockstep_arm::archive_members(&bytes).with_context(|| path.display().to_string())?;
    let locate = |member: lockstep_arm::Member| {
        let start = member.bytes.as_ptr().addr().saturating_sub(bytes.as_ptr().addr()) as u64;
        (member.name, Object::Member(path.to_owned(), start..start + member.bytes.len() as u64))
    };
    Ok(members.into_iter().map(locate).collect())
}
