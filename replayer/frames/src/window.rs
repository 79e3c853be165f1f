//! Shows pictures in a window. They come from memory, so the device needs no surface extension.

use crate::{Error, Picture, Result};
use std::num::NonZeroU32;
use std::ops::ControlFlow;
use std::panic;
use std::rc::Rc;
use std::time::{Duration, Instant};
use winit::application::ApplicationHandler;
use winit::dpi::PhysicalSize;
use winit::event::{ElementState, KeyEvent, WindowEvent};
use winit::event_loop::{ActiveEventLoop, EventLoop};
use winit::keyboard::Key;
use winit::platform::pump_events::EventLoopExtPumpEvents;
use winit::window::WindowId;

/// A trace has no clock, so frames pass at no more than 60 a second.
const FRAME_TIME: Duration = Duration::from_micros(16_667);
/// The last frame stays until the window has been open this long, so that a short trace can be seen.
const SHORTEST_SHOW: Duration = Duration::from_secs(1);

type Native = Rc<winit::window::Window>;

/// A window, which opens with its first picture. Space pauses it, and Escape or `q` closes it.
pub struct Window {
    events: EventLoop<()>,
    view: View,
    first_shown_at: Option<Instant>,
    shown_at: Instant,
}

#[derive(Default)]
struct View {
    surface: Option<softbuffer::Surface<Native, Native>>,
    picture: Option<Picture>,
    is_new: bool,
    is_paused: bool,
    is_closed: bool,
    fault: Option<String>,
}

impl Window {
    /// Connects to the display, and fails if there is none. Call it once, on the main thread.
    pub fn new() -> Result<Self> {
        // winit panics where it can't load a keyboard library, which a system needn't have.
        let hook = panic::take_hook();
        panic::set_hook(Box::new(|_| {}));
        let made = panic::catch_unwind(EventLoop::new);
        panic::set_hook(hook);
        let events = made
            .map_err(|_| Error::Window("libxkbcommon or libxkbcommon-x11 is not installed".into()))?
            .map_err(|_| {
                Error::Window("the display doesn't answer, or its libraries are not installed".into())
            })?;
        Ok(Self { events, view: View::default(), first_shown_at: None, shown_at: Instant::now() })
    }

    /// Shows a picture when its time has come, and says whether the user wants more.
    pub fn show(&mut self, picture: Picture) -> Result<ControlFlow<()>> {
        std::thread::sleep(FRAME_TIME.saturating_sub(self.shown_at.elapsed()));
        self.shown_at = Instant::now();
        self.first_shown_at.get_or_insert(self.shown_at);
        (self.view.picture, self.view.is_new) = (Some(picture), true);
        self.events.pump_app_events(Some(Duration::ZERO), &mut self.view);
        self.stay(Duration::ZERO)
    }

    /// Closes it after the last picture.
    pub fn close(mut self) -> Result<()> {
        self.stay(SHORTEST_SHOW).map(drop)
    }

    /// Keeps the picture while it is paused, or until the window has been open for `time`.
    fn stay(&mut self, time: Duration) -> Result<ControlFlow<()>> {
        let is_early = || self.first_shown_at.is_some_and(|first| first.elapsed() < time);
        while (self.view.is_paused || is_early()) && !self.view.is_closed {
            self.events.pump_app_events(Some(FRAME_TIME), &mut self.view);
        }
        match self.view.fault.take() {
            Some(fault) => Err(Error::Window(fault)),
            None => Ok(if self.view.is_closed { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }),
        }
    }
}

impl View {
    fn paint(&mut self, events: &ActiveEventLoop) -> std::result::Result<(), Box<dyn std::error::Error>> {
        let Some(picture) = &self.picture else { return Ok(()) };
        let size = PhysicalSize::new(picture.width, picture.height);
        let surface = match &mut self.surface {
            Some(surface) => surface,
            None => {
                let window = Rc::new(
                    events
                        .create_window(winit::window::Window::default_attributes().with_inner_size(size))?,
                );
                self.surface
                    .insert(softbuffer::Surface::new(&softbuffer::Context::new(window.clone())?, window)?)
            }
        };
        surface.window().set_title(&format!("pcreplay: frame {}", picture.frame));
        if surface.window().inner_size() != size {
            let _ = surface.window().request_inner_size(size);
        }
        let side = |pixels| NonZeroU32::new(pixels).ok_or("the picture is empty");
        surface.resize(side(picture.width)?, side(picture.height)?)?;
        let mut buffer = surface.buffer_mut()?;
        for (shown, &[red, green, blue]) in buffer.iter_mut().zip(&picture.pixels) {
            *shown = u32::from_be_bytes([0, red, green, blue]);
        }
        Ok(buffer.present()?)
    }
}

impl ApplicationHandler for View {
    fn resumed(&mut self, _: &ActiveEventLoop) {}

    fn window_event(&mut self, _: &ActiveEventLoop, _: WindowId, event: WindowEvent) {
        match event {
            WindowEvent::CloseRequested => self.is_closed = true,
            WindowEvent::RedrawRequested => self.is_new = true,
            WindowEvent::KeyboardInput {
                event: KeyEvent { logical_key, state: ElementState::Pressed, .. },
                ..
            } => match Key::to_text(&logical_key) {
                Some(" ") => self.is_paused = !self.is_paused,
                Some("q" | "\x1b") => self.is_closed = true,
                _ => {}
            },
            _ => {}
        }
    }

    fn about_to_wait(&mut self, events: &ActiveEventLoop) {
        if std::mem::take(&mut self.is_new)
            && let Err(fault) = self.paint(events)
        {
            (self.fault, self.is_closed) = (Some(fault.to_string()), true);
        }
    }
}
