//! What a game looks like under Proton: Direct3D on DXVK, in each of its three ways of binding.

use crate::common::{Driver, Finish, Sandbox, items, repository};
use crate::picture::{Pictures, replay};
use crate::screen::Screen;
use std::process::Command;

const WAYS: [(&str, &str); 3] = [
    ("", "bind_heap"),
    ("dxvk.enableDescriptorHeap=False", "bind_descriptor_buffers"),
    ("dxvk.enableDescriptorHeap=False;dxvk.enableDescriptorBuffer=False", "bind_sets"),
];

fn script(sandbox: &Sandbox, text: &str) -> Command {
    let mut command = sandbox.command("sh");
    command
        .args(["-ec", text])
        .env("SOURCES", repository("tests/fixtures/direct3d"))
        .env("HOME", sandbox.path(""));
    command
        .env("DXVK_LOG_PATH", "none")
        .env("DXVK_LOG_LEVEL", "error")
        .env("PCREPLAY_BINARY", crate::common::PCREPLAY);
    command
}

/// Every draw must be valid and get its words, and the replay must draw what the screen showed.
fn holds(sandbox: &Sandbox, program: &mut Command, (configuration, bind): (&str, &str)) -> Pictures {
    println!("with {configuration:?}");
    let seen = Screen::new(sandbox).watch(program.env("DXVK_CONFIG", configuration), 0);
    sandbox.run("dump trace.bin").expect(0).prints(bind);
    let probed = sandbox.run("trace.bin --json").expect(0).lines();
    let words: Vec<_> = probed.iter().flat_map(|draw| items(&draw["words"])).collect();
    assert!(probed.len() >= 36 && probed.iter().all(|draw| draw["verdict"] == "valid"));
    assert!(!words.is_empty() && words.iter().all(|word| word["observed"] == word["value"]), "{words:?}");
    let replayed = replay(sandbox, "trace.bin", 0);
    // A look may miss a frame.
    let shown = replayed.values().filter(|frame| seen.contains(frame)).count();
    assert!(replayed.len() == 12 && shown >= 8, "{shown} of {}", replayed.len());
    replayed
}

#[test]
#[ignore = "needs --all-drivers"]
fn direct3d_9_is_judged_and_redrawn_and_its_texture_factor_can_be_edited() {
    let mut sandbox = Sandbox::new(Driver::Unstable);
    script(&sandbox, r#"g++ -g -w "$SOURCES/nine.cpp" $(pkg-config --cflags --libs sdl2 dxvk-d3d9) -o nine"#)
        .finish()
        .expect(0);
    for way in WAYS {
        sandbox.switch_to(Driver::Unstable);
        let run = r#"DXVK_WSI_DRIVER=SDL2 SDL_VIDEODRIVER=x11 "$PCREPLAY_BINARY" capture --full -- ./nine"#;
        let replayed = holds(&sandbox, &mut script(&sandbox, run), way);
        let command = &sandbox.draws("trace.bin").into_iter().next().unwrap()["command"];
        let edited = replay(
            &sandbox,
            &format!("trace.bin --frames 1-1 --set {command}:ffps.textureFactor=0xff0000"),
            0,
        );
        assert_eq!(edited[&1].changes(&replayed[&1]).len(), 12 * 20);
        if way.1 != "bind_heap" {
            sandbox.switch_to(Driver::Lavapipe14);
            sandbox.run("trace.bin --screenshots shots").expect(0);
            assert_eq!(crate::picture::take(&sandbox, "shots"), replayed);
        }
    }
}

#[test]
#[ignore = "needs --all-drivers"]
fn direct3d_11_is_judged_and_redrawn_through_wine() {
    let sandbox = Sandbox::new(Driver::Unstable);
    let wine = r#"export PATH="$PATH:/usr/lib/x86_64-linux-gnu/wine" WINEPREFIX="$PWD/prefix" WINEDEBUG=-all WINEDLLOVERRIDES='d3d11,dxgi=n;mscoree,mshtml='; trap 'wineserver -k || :' EXIT"#;
    let build = r#"x86_64-w64-mingw32-g++ -static -w "$SOURCES/eleven.cpp" -ld3d11 -ld3dcompiler -o eleven.exe
        for library in d3d11 dxgi; do cp /usr/lib/dxvk/wine64/$library.dll.so $library.dll; done; wine wineboot --init; wineserver -w"#;
    script(&sandbox, &format!("{wine}; {build}")).env_remove("DISPLAY").finish().expect(0);
    // Wine 10 hides descriptor heaps.
    for &way in &WAYS[1..] {
        holds(
            &sandbox,
            &mut script(
                &sandbox,
                &format!(r#"{wine}; "$PCREPLAY_BINARY" capture --full -- wine eleven.exe"#),
            ),
            way,
        );
    }
}
