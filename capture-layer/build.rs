//! Keeps the layer loaded: the loader unloads it with the last instance, and the next one would start the trace anew.

fn main() {
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
    println!("cargo::rerun-if-changed=build.rs");
}
