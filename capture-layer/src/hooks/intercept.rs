//! The macro that turns the table of hooks into functions.

/// Each row is `MODE [NAME, ALIAS...](ARGUMENTS) -> RESULT => [STATE] WORK;`. Every name passes its arguments
/// on to the function of the same name below. The work is guarded, and its modes are:
///
/// - `record`: before the call, with the command buffer's `Recorder`. The command buffer is an implicit argument.
/// - `before`: before the call, with the `Device` of the first argument.
/// - `after`: after the call, with the `Device` and what the call returned.
macro_rules! intercept {
    ($($mode:ident [$($name:ident),+] $arguments:tt -> $result:ty => $state:tt $work:expr;)*) => {
        #[allow(non_camel_case_types, clippy::enum_variant_names)]
        enum Index { $($($name,)+)* }

        const NAMES: &[&str] = &[$($(concat!(stringify!($name), "\0"),)+)*];

        fn function(index: usize) -> *const () {
            const FUNCTIONS: [*const (); NAMES.len()] = [$($($name as *const (),)+)*];
            FUNCTIONS[index]
        }

        $($(intercept!(@$mode $name $arguments $result, $state $work);)+)*
    };

    (@record $name:ident ($($argument:ident: $type:ty),*) $result:ty, [$recorder:ident] $work:expr) => {
        #[allow(non_snake_case, unused_unsafe, clippy::too_many_arguments)]
        unsafe extern "system" fn $name(commands: vk::CommandBuffer, $($argument: $type),*) -> $result {
            // SAFETY: the application keeps to one thread with a command buffer, and its pointers are valid.
            // The function below has the same name, and so the same type.
            unsafe {
                let next = match recorder::of(commands) {
                    Some($recorder) => {
                        guarded(|| $work);
                        $recorder.device.next[Index::$name as usize]
                    }
                    None => unrecorded(commands, Index::$name),
                };
                let next: Option<unsafe extern "system" fn(vk::CommandBuffer, $($type),*) -> $result> = transmute(next);
                next.map_or_else(Missing::result, |next| next(commands, $($argument),*))
            }
        }
    };

    (@before $name:ident $arguments:tt $result:ty, [$device:ident] $work:expr) => {
        intercept!(@around $name $arguments $result, $device _returned { $work } {});
    };

    (@after $name:ident $arguments:tt $result:ty, [$device:ident, $returned:ident] $work:expr) => {
        intercept!(@around $name $arguments $result, $device $returned {} { $work });
    };

    (@around $name:ident ($first:ident: $first_type:ty $(, $argument:ident: $type:ty)*) $result:ty,
        $device:ident $returned:ident $before:block $after:block) => {
        #[allow(non_snake_case, unused_unsafe, clippy::too_many_arguments)]
        unsafe extern "system" fn $name($first: $first_type $(, $argument: $type)*) -> $result {
            // SAFETY: the application's handles and pointers are valid for the call. The function below has
            // the same name, and so the same type.
            unsafe {
                let Some($device) = &Device::of($first) else { return Missing::result() };
                let next: Option<unsafe extern "system" fn($first_type $(, $type)*) -> $result> =
                    transmute($device.next[Index::$name as usize]);
                let Some(next) = next else { return Missing::result() };
                if $device.is_recorded() {
                    guarded(|| $before);
                }
                let $returned = next($first $(, $argument)*);
                if $device.is_recorded() {
                    guarded(|| $after);
                }
                $returned
            }
        }
    };
}

pub(super) use intercept;

/// What a hook returns when the device has no such command, and the application called it all the same.
pub trait Missing {
    fn result() -> Self;
}

impl Missing for () {
    fn result() {}
}

impl Missing for u64 {
    fn result() -> Self {
        0
    }
}

impl Missing for ash::vk::Result {
    fn result() -> Self {
        Self::ERROR_EXTENSION_NOT_PRESENT
    }
}
