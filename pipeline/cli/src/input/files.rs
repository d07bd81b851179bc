//! Reading input files, within limits.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, bail};

use super::Object;

pub const MAX_SOURCE_BYTES: u64 = 64 << 20;
const MAX_OBJECT_BYTES: u64 = 256 << 20;

pub fn read_source(path: &Path) -> Result<Vec<u8>> {
    let bytes = read(path, None, MAX_SOURCE_BYTES)?;
    if bytes.starts_with(b"\xff\xfe") || bytes.starts_with(b"\xfe\xff") || bytes.iter().take(2).any(|&byte| byte == 0) {
        bail!("{}: the file is UTF-16; save it as UTF-8", path.display());
    }
    Ok(bytes)
}

pub fn read_object(object: &Object) -> Result<Vec<u8>> {
    match object {
        Object::File(path) | Object::Image(path) => read(path, None, MAX_OBJECT_BYTES),
        Object::Member(path, range) => read(path, Some(range), MAX_OBJECT_BYTES),
        Object::Compiled => bail!("the object has not been compiled"),
    }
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
    contents().with_context(|| path.display().to_string())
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

/// The members of an archive by name.
pub fn members(path: &Path) -> Result<Vec<(String, Object)>> {
    let bytes = read(path, None, 4 * MAX_OBJECT_BYTES)?;
    let members = lockstep_arm::archive_members(&bytes).with_context(|| path.display().to_string())?;
    let locate = |member: lockstep_arm::Member| {
        let start = member.bytes.as_ptr().addr().saturating_sub(bytes.as_ptr().addr()) as u64;
        (member.name, Object::Member(path.to_owned(), start..start + member.bytes.len() as u64))
    };
    Ok(members.into_iter().map(locate).collect())
}
