//! Passes the host's writes on to a buffer or a linear image that has memory of its own.

use std::ops::Range;

/// Rows of bytes: where the first starts and how far apart they are, in the backing and in the resource.
pub struct Mirror {
    pub from: (u64, u64),
    pub to: (u64, u64),
    pub rows: u64,
    pub row_bytes: u64,
}

impl Mirror {
    /// Copies the part of the backing that has `changed`.
    pub fn update(&self, backing: &[u8], own: &mut [u8], changed: Range<u64>) -> Option<()> {
        for row in changed.start.saturating_sub(self.from.0) / self.from.1.max(1)..self.rows {
            let start = self.from.0.checked_add(row.checked_mul(self.from.1)?);
            let start = start.filter(|&start| start < changed.end)?;
            let part = start.max(changed.start)..start.saturating_add(self.row_bytes).min(changed.end);
            if !part.is_empty() {
                let bytes = backing.get(part.start as usize..part.end as usize)?;
                let to = self.to.0 + row * self.to.1 + (part.start - start);
                own.get_mut(to as usize..)?.get_mut(..bytes.len())?.copy_from_slice(bytes);
            }
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mirror_moves_changed_bytes_to_its_own_pitch() {
        let mirror = Mirror { from: (1, 4), to: (0, 3), rows: 3, row_bytes: 2 };
        let (backing, mut own): (Vec<u8>, _) = ((0..16).collect(), [0; 9]);
        mirror.update(&backing, &mut own, 2..10);
        assert_eq!(own, [0, 2, 0, 5, 6, 0, 9, 0, 0]);
    }
}
