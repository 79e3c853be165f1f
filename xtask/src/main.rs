//! Benchmarks, code generation and packaging. Run it as `cargo xtask`.

fn main() {}
