//! The input replaces the start of the code of a sound object, so that every change reaches a decoder.

#![no_main]

const HOSTS: [&[u8]; 3] = [
    include_bytes!("../target/hosts/a64.o"),
    include_bytes!("../target/hosts/a32.o"),
    include_bytes!("../target/hosts/t32.o"),
];
const FILLING: [u8; 64] = [0x55; 64];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&choice, code)) = input.split_first() else { return };
    let mut object = HOSTS[usize::from(choice) % HOSTS.len()].to_vec();
    let start = object.windows(FILLING.len()).position(|window| window == FILLING).unwrap();
    let length = code.len().min(FILLING.len());
    object[start..start + length].copy_from_slice(&code[..length]);
    lockstep_fuzz::check_object(&object);
});
