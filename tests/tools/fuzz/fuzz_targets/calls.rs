//! Reads any bytes as a full trace's calls, and does with them all that frame replay does before it has a device.
#![no_main]

use libfuzzer_sys::fuzz_target;
use pcreplay_calls::{Bytes, ChunkWriter, DeviceSetup, Record};
use pcreplay_formats::{ChunkKind, DeviceId, Header, Reader, Writer};

/// The first byte says whether the rest is encoded calls, or any records.
fn trace(mode: u8, bytes: &[u8]) -> std::io::Result<Vec<u8>> {
    let (mut writer, mut chunks) = (Writer::new(Vec::new(), Header::new(true)), ChunkWriter::default());
    chunks.add(&mut writer, DeviceId(1), &Record::CreateDevice(DeviceSetup::default()))?;
    if mode != 0 {
        chunks.add(&mut writer, DeviceId(1), &Record::Call(Bytes(bytes)))?;
    }
    chunks.close(&mut writer)?;
    if mode == 0 {
        writer.opaque(
            ChunkKind::CALLS,
            &[&1u64.to_le_bytes(), &lz4_flex::compress_prepend_size(bytes)[..]].concat(),
        )?;
    }
    writer.finish()?;
    Ok(writer.into_output())
}

fuzz_target!(|data: &[u8]| {
    if let Some((&mode, bytes)) = data.split_first() {
        let _ =
            pcreplay_frame_replayer::verify(&Reader::from_bytes(trace(mode % 2, bytes).unwrap()).unwrap());
    }
});
