//! Links the C harness, which opens the device and compiles the shaders.

fn main() {
    let object = format!("{}/harness.o", std::env::var("OUT_DIR").unwrap());
    let compiler = std::process::Command::new("cc").args(["-c", "-fPIC", "../harness.c", "-o", &object]).status();
    assert!(compiler.unwrap().success());
    for argument in [&object, "-lvulkan", "-lc"] {
        println!("cargo::rustc-link-arg={argument}");
    }
    println!("cargo::rerun-if-changed=../harness.c");
}
