//! Mapped memory of each kind, and the ways in which data gets into and out of it.

use crate::canvas::{self, own_pictures};
use crate::common::Driver::{Lavapipe, Null};
use crate::common::{Finish, Ran, Sandbox, client};
use crate::picture::{self, Pictures};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Memory {
    Cached,
    /// On a driver with a graphics card's kinds of memory.
    Uncached,
}

/// Each kind, with the kernel's help and without.
const EVERY_WAY: [(Memory, &str); 4] =
    [(Memory::Cached, "1"), (Memory::Cached, "0"), (Memory::Uncached, "1"), (Memory::Uncached, "0")];

struct Captured {
    sandbox: Sandbox,
    driver: Vec<(&'static str, String)>,
    ran: Ran,
}

/// The validation layer sees the layer's own calls too.
#[track_caller]
fn capture(case: &str, options: &str, (memory, tracks): (Memory, &str)) -> Captured {
    println!("{memory:?}, tracking {tracks}");
    let sandbox = Sandbox::new(Lavapipe);
    let driver = Vec::from_iter(
        (memory == Memory::Uncached).then(|| sandbox.faulty(Lavapipe, "discrete")).into_iter().flatten(),
    );
    let mut command = canvas::command(&sandbox, Lavapipe, options, case);
    command.envs(driver.clone()).env("PCREPLAY_TRACK_WRITES", tracks);
    let ran = command.finish().expect(0);
    Captured { sandbox, driver, ran }
}

impl Captured {
    #[track_caller]
    fn replay(&self, arguments: &str) -> Pictures {
        let mut command = self.sandbox.pcreplay(&format!("trace.bin --screenshots shots {arguments}"));
        command.envs(self.driver.clone()).env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation");
        let ran = command.finish().expect(0);
        assert!(
            !ran.stdout.contains("Validation Error") && !ran.stderr.contains("may look wrong"),
            "{ran:?}"
        );
        picture::take(&self.sandbox, "shots")
    }
}

/// The program draws what it draws on its own, and so does the replay.
#[track_caller]
fn replays_exactly(case: &str, ways: &[(Memory, &str)]) {
    let alone = Sandbox::new(Lavapipe);
    alone.command(canvas::program(Lavapipe)).arg(case).finish().expect(0);
    for &way in ways {
        let captured = capture(case, "", way);
        assert!(
            own_pictures(&captured.sandbox) == own_pictures(&alone),
            "{case} draws otherwise under capture"
        );
        assert!(captured.replay("") == own_pictures(&alone), "{case} replays otherwise");
    }
}

macro_rules! in_every_way {
    ($($name:ident)*) => {$(
        #[test]
        fn $name() {
            replays_exactly(stringify!($name), &EVERY_WAY);
        }
    )*};
}

in_every_way!(results_in_large_blocks buffers_among_images host_event direct_reads registered_buffers guard_pages own_userfaultfd);

#[test]
fn the_other_pictures_are_the_same_in_uncached_memory() {
    let cases = "large_mappings flushed_counter aliased_images aliased_buffers secondaries events queries \
                 update_templates transform_feedback conditional_rendering libraries transfer_history blits_and_resolves";
    cases.split_whitespace().for_each(|case| replays_exactly(case, &[(Memory::Uncached, "1")]));
}

#[test]
fn uncached_memory_is_touched_only_where_it_changes() {
    for tracks in ["1", "0"] {
        let stderr = capture("results_in_large_blocks", "", (Memory::Uncached, tracks)).ran.stderr;
        let pages: Vec<u32> =
            stderr.lines().filter_map(|line| line.strip_prefix("touched ")?.parse().ok()).collect();
        // The first count is of filling new memory with zeros.
        assert!(pages.len() > 3 && pages[1..].iter().sum::<u32>() < 256, "{pages:?}");
    }
}

#[test]
fn shadows_go_on_working_after_the_last_frame_that_is_recorded() {
    let whole = capture("results_in_large_blocks", "", (Memory::Cached, "1"));
    let cut = capture("results_in_large_blocks", "--frames 1-1", (Memory::Uncached, "1"));
    assert!(own_pictures(&cut.sandbox) == own_pictures(&whole.sandbox));
}

#[test]
fn the_layers_own_copies_are_valid() {
    let sandbox = Sandbox::new(Lavapipe);
    let mut command = canvas::command(&sandbox, Lavapipe, "", "results_in_large_blocks");
    command
        .envs(sandbox.faulty(Lavapipe, "discrete"))
        .env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation");
    command
        .env("VK_LAYER_ENABLES", "VK_VALIDATION_FEATURE_ENABLE_SYNCHRONIZATION_VALIDATION_EXT")
        .env("VK_LOADER_DEBUG", "layer");
    let ran = command.finish().expect(0).remarks("Insert instance layer \"VK_LAYER_KHRONOS_validation");
    assert!(!ran.stdout.contains("Validation Error"), "{}", ran.stdout);
}

#[test]
fn memory_that_the_program_asked_to_be_zeroed_is_so_in_replay() {
    let captured = capture("zeroed_memory", "", (Memory::Uncached, "1"));
    assert_eq!(own_pictures(&captured.sandbox)[&1].pixels[0], [0x40, 0, 0]);
    assert!(captured.replay("") == own_pictures(&captured.sandbox));
}

#[test]
fn an_edit_reaches_the_next_submit_through_mapped_memory() {
    for way in EVERY_WAY {
        let captured = capture("results_for_the_next_submit", "", way);
        let dispatch = &captured.sandbox.draws("trace.bin")[7]["command"];
        // With 0, the dispatch leaves the memory as it found it.
        for value in [0, 200] {
            let edited = captured.replay(&format!("--set {dispatch}:colour={value}"));
            let stripes = |frame| [0, 4].map(|column| edited[&frame].pixels[column]);
            assert_eq!(
                [stripes(2), stripes(3)],
                [[[value, 0, 0], [0, 0x80, 0]], [[0x80, 0, 0], [0, 0xc0, 0]]]
            );
        }
    }
}

#[test]
fn replay_says_what_it_cannot_repeat_exactly() {
    let sandbox = capture("timestamps_and_unlike_images", "", (Memory::Cached, "1")).sandbox;
    sandbox
        .run("trace.bin --screenshots shots")
        .expect(0)
        .remarks("copies timestamps")
        .remarks("differ in format or size");
}

#[test]
#[ignore = "needs --all-drivers"]
fn ten_times_the_buffers_take_at_most_twelve_times_the_instructions() {
    let sandbox = Sandbox::new(Null);
    let [none, few, many] = [1, 200, 2000].map(|count| {
        let mut command = sandbox.pcreplay("capture --full -- valgrind --tool=cachegrind --cache-sim=no");
        let stderr = command.args([client(), "buffers", &count.to_string()]).finish().expect(0).stderr;
        let line = stderr.split("refs:").nth(1).expect(&stderr).lines().next().unwrap();
        line.trim().replace(',', "").parse::<u64>().unwrap()
    });
    assert!(many - none <= 12 * (few - none), "{none} {few} {many}");
}
