//! The memory that commands are packed into. One check tells both that a command has room and that its block goes on.

/// A block ends with the first command that takes it past this size.
const BLOCK_BYTES: usize = 64 << 10;
/// More than any command takes that is packed by hand.
const ROOM_BYTES: usize = 576;
/// More than a setting's op takes.
const SETTING_BYTES: usize = 8;

/// A number that holds for later commands too, such as their site, and the op that changes it.
pub(super) struct Setting<'a> {
    pub op: u8,
    pub old: &'a mut u32,
    pub new: u32,
}

/// What follows a block's last command.
pub(super) struct Room<'a> {
    pub bytes: &'a mut [u8; ROOM_BYTES],
    used: &'a mut u32,
}

impl Room<'_> {
    /// Makes the first bytes a part of the block.
    pub fn keep(self, length: usize) {
        *self.used += length as u32;
    }

    /// Adds the op that has been written, and after it `data`, which fits a slot.
    pub fn append(self, data: &[u8]) {
        self.bytes[1..=data.len()].copy_from_slice(data);
        self.keep(1 + data.len());
    }

    /// Adds an op and its operands.
    pub fn op<const N: usize>(mut self, op: u8, operands: [u64; N]) {
        let length = self.write_op(op, operands);
        self.keep(length);
    }

    /// Writes an op and its operands as varints, and returns their length.
    pub fn write_op<const N: usize>(&mut self, op: u8, operands: [u64; N]) -> usize {
        self.bytes[0] = op;
        let mut length = 1;
        for mut value in operands {
            while value >= 0x80 {
                self.bytes[length % 256] = value as u8 | 0x80;
                (value, length) = (value >> 7, length + 1);
            }
            self.bytes[length % 256] = value as u8;
            length += 1;
        }
        length
    }
}

#[derive(Default)]
pub(super) struct Blocks {
    /// The block that is being written is the first `used` of these bytes.
    bytes: Vec<u8>,
    used: u32,
    ended: Vec<(Vec<u8>, u32)>,
    /// The memory of blocks that have been cleared.
    spare: Vec<Vec<u8>>,
}

impl Blocks {
    /// Forgets the commands and keeps the memory.
    pub fn clear(&mut self) {
        self.used = 0;
        self.spare.extend(self.ended.drain(..).map(|(bytes, _)| bytes));
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let ended = self.ended.iter().map(|(bytes, used)| &bytes[..*used as usize]);
        ended.chain([&self.bytes[..self.used as usize]]).filter(|block| !block.is_empty())
    }

    /// `None` until [`make_room`](Self::make_room) is called.
    pub fn room(&mut self) -> Option<Room<'_>> {
        let start = self.used as usize;
        Some(Room {
            bytes: self.bytes.get_mut(start..start + ROOM_BYTES)?.try_into().ok()?,
            used: &mut self.used,
        })
    }

    /// Adds the op of each setting that changes. If no room would be left after them, it adds none: no block may end with one.
    #[inline(always)]
    pub fn room_after<const N: usize>(&mut self, settings: [Setting<'_>; N]) -> Option<Room<'_>> {
        if settings.iter().any(|setting| *setting.old != setting.new) {
            if self.used as usize + N * SETTING_BYTES + ROOM_BYTES > self.bytes.len() {
                return None;
            }
            for Setting { op, old, new } in settings {
                if std::mem::replace(old, new) != new {
                    self.room()?.op(op, [new.into()]);
                }
            }
        }
        self.room()
    }

    pub fn is_full(&self) -> bool {
        self.used as usize > BLOCK_BYTES
    }

    #[cold]
    pub fn begin_next(&mut self) {
        let block = std::mem::replace(&mut self.bytes, self.spare.pop().unwrap_or_default());
        self.ended.push((block, std::mem::take(&mut self.used)));
    }

    /// Past a block's size it makes room for only one command, so that the next one finds none.
    pub fn make_room(&mut self) -> Room<'_> {
        let used = self.used as usize;
        if self.bytes.len() < used + ROOM_BYTES {
            self.grow((2 * used + ROOM_BYTES).min(BLOCK_BYTES).max(used) + ROOM_BYTES);
        }
        self.room().expect("room was made")
    }

    /// Adds a command of any length.
    pub fn append(&mut self, command: &[u8]) {
        let (start, end) = (self.used as usize, self.used as usize + command.len());
        if self.bytes.len() < end {
            self.grow(end);
        }
        self.bytes[start..end].copy_from_slice(command);
        self.used = end.try_into().expect("no command has gigabytes");
    }

    /// Panics where `resize` would abort: the layer can catch a panic and spare the application.
    #[cold]
    fn grow(&mut self, length: usize) {
        self.bytes.try_reserve_exact(length - self.bytes.len()).expect("no memory for a recording");
        self.bytes.resize(length, 0);
    }
}
