//! Compares a `.bin` or an Intel HEX file with the image that it was made from.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use lockstep_arm::LinkedImage;
use lockstep_reports::counted;
use lockstep_store::{Kind, Outcome, Subject, Verdict};

use crate::input::shown;

/// Runs of bytes by their load address.
type Contents = BTreeMap<u64, Vec<u8>>;

fn is_hex(path: &Path) -> bool {
    path.extension().is_some_and(|extension| ["hex", "ihex"].iter().any(|known| extension.eq_ignore_ascii_case(known)))
}

pub fn is_flash_file(path: &Path) -> bool {
    is_hex(path) || path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("bin"))
}

/// The only image, or else the one that the file is named after.
pub fn image_of<'a>(file: &Path, images: &[&'a Path]) -> Option<&'a Path> {
    let namesakes = || images.iter().filter(|image| image.file_prefix() == file.file_prefix());
    let beside = namesakes().find(|image| image.parent() == file.parent());
    beside.or_else(|| namesakes().next()).or(images.first()).copied()
}

pub fn compare(image: &LinkedImage, path: &Path, bytes: &[u8]) -> Result<Outcome> {
    let sections: BTreeMap<u64, &[u8]> = image.load_image().collect();
    let lowest = sections.keys().next().copied().unwrap_or(0);
    let contents = if is_hex(path) { read_hex(bytes)? } else { Contents::from([(lowest, bytes.to_vec())]) };
    let subject = Subject::named(&shown(path.file_name().map_or(path, Path::new)), Kind::Data);
    Ok(match first_difference(&sections, &contents) {
        Some(difference) => Outcome::unchecked(subject, Verdict::Refuted, difference),
        None => {
            let size = sections.values().map(|bytes| bytes.len() as u64).sum();
            let reason = format!("it holds the image's {} from {lowest:#x}, and nothing else", counted(size, "byte"));
            Outcome::unchecked(subject, Verdict::Proved, reason)
        }
    })
}

fn byte_at(runs: &BTreeMap<u64, impl AsRef<[u8]>>, address: u64) -> Option<u8> {
    let (start, bytes) = runs.range(..=address).next_back()?;
    bytes.as_ref().get(usize::try_from(address - start).ok()?).copied()
}

/// A file may fill what lies between and after the sections with zeros or with erased flash.
fn first_difference(sections: &BTreeMap<u64, &[u8]>, contents: &Contents) -> Option<String> {
    for (&start, bytes) in sections {
        for (address, &expected) in (start..).zip(*bytes) {
            match byte_at(contents, address) {
                Some(actual) if actual == expected => {}
                Some(actual) => {
                    return Some(format!("the image has {expected:#04x} at {address:#x}, and the file {actual:#04x}"));
                }
                None => return Some(format!("the image has {expected:#04x} at {address:#x}, and the file nothing")),
            }
        }
    }
    let mut all = contents.iter().flat_map(|(&start, bytes)| (start..).zip(bytes));
    let (address, byte) =
        all.find(|&(address, byte)| !matches!(byte, 0 | 0xff) && byte_at(sections, address).is_none())?;
    Some(format!("the image has nothing at {address:#x}, and the file {byte:#04x}"))
}

fn read_hex(text: &[u8]) -> Result<Contents> {
    let (mut contents, mut base) = (Contents::new(), 0);
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
    let mut lines = (1..).zip(text.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii)).filter(|it| !it.1.is_empty());
    while let Some((number, line)) = lines.next() {
        let record = read_record(line).with_context(|| format!("line {number} is not a record of Intel HEX"))?;
        let address = base + u64::from(u16::from_be_bytes([record[1], record[2]]));
        match (record[3], &record[4..record.len() - 1]) {
            (0, []) | (3 | 5, [_, _, _, _]) => {}
            (0, data) => {
                let last = contents.range(..address + data.len() as u64).next_back();
                let is_free = last.is_none_or(|(start, bytes)| start + bytes.len() as u64 <= address);
                ensure!(is_free, "line {number} writes again at {address:#x}");
                contents.insert(address, data.to_vec());
            }
            (1, []) => {
                ensure!(lines.next().is_none(), "there are records after the last one, on line {number}");
                return Ok(contents);
            }
            (2, &[high, low]) => base = u64::from(u16::from_be_bytes([high, low])) << 4,
            (4, &[high, low]) => base = u64::from(u16::from_be_bytes([high, low])) << 16,
            (kind, _) => bail!("line {number} has a record of type {kind} that is not known"),
        }
    }
    bail!("the file is cut short: it has no end record")
}

/// The bytes of a line whose length and checksum are right.
fn read_record(line: &[u8]) -> Option<Vec<u8>> {
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let byte = |pair: &[u8]| Some((digit(pair[0])? << 4 | digit(*pair.get(1)?)?) as u8);
    let record: Vec<u8> = line.strip_prefix(b":")?.chunks(2).map(byte).collect::<Option<_>>()?;
    let sum = record.iter().fold(0_u8, |sum, &byte| sum.wrapping_add(byte));
    (record.len() == usize::from(*record.first()?) + 5 && sum == 0).then_some(record)
}
