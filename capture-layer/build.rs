//! Keeps the layer loaded: the loader unloads it with the last instance, and the next one would start the trace anew.
//! On Windows the layer pins itself.

fn main() {
    if std::env::var_os("CARGO_CFG_UNIX").is_some() {
        println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
