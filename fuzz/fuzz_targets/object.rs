//! ELF files and archives.

#![no_main]

use lockstep_fuzz::check_object;

libfuzzer_sys::fuzz_target!(|input: &[u8]| match lockstep_arm::archive_members(input) {
    Ok(members) => members.iter().for_each(|member| check_object(member.bytes)),
    Err(_) => check_object(input),
});
