#![no_main]

libfuzzer_sys::fuzz_target!(|input: &str| peeropt::fuzzing::formula(input));
