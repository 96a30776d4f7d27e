#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| laslin_node_fuzz::certificate(bytes));
