//! Static archives.

use object::archive::{MAGIC, THIN_MAGIC};
use object::read::archive::ArchiveFile;

use crate::Error;

/// A file in a static archive.
#[derive(Clone, Debug)]
pub struct Member<'a> {
    pub name: String,
    pub bytes: &'a [u8],
}

pub fn is_archive(bytes: &[u8]) -> bool {
    bytes.starts_with(&MAGIC) || bytes.starts_with(&THIN_MAGIC)
}

/// The members of a static archive in order, without its index.
pub fn archive_members(bytes: &[u8]) -> Result<Vec<Member<'_>>, Error> {
    let archive = ArchiveFile::parse(bytes)?;
    if archive.is_thin() {
        return Err(Error::ThinArchive);
    }
    let members = archive.members().map(|member| {
        let member = member?;
        Ok(Member { name: String::from_utf8_lossy(member.name()).into(), bytes: member.data(bytes)? })
    });
    members.collect()
}

/// The members that define a wanted symbol, by the archive's index. Without an index, all of them.
pub fn members_defining<'a>(bytes: &'a [u8], is_wanted: &dyn Fn(&str) -> bool) -> Result<Vec<Member<'a>>, Error> {
    let archive = ArchiveFile::parse(bytes)?;
    let Some(symbols) = archive.symbols()?.filter(|_| !archive.is_thin()) else { return archive_members(bytes) };
    let mut offsets = std::collections::BTreeSet::new();
    for symbol in symbols {
        let symbol = symbol?;
        if is_wanted(&String::from_utf8_lossy(symbol.name())) {
            offsets.insert(symbol.offset().0);
        }
    }
    let members = offsets.into_iter().map(|offset| {
        let member = archive.member(object::read::archive::ArchiveOffset(offset))?;
        Ok(Member { name: String::from_utf8_lossy(member.name()).into(), bytes: member.data(bytes)? })
    });
    members.collect()
}
