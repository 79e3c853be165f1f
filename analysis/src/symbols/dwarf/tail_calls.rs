//! Puts back the functions that left the stack by jumping to Vulkan as their last act.
//!
//! Optimised code says which function each call names, and which of its own calls are such jumps. Rust's doesn't, and there
//! the instructions have to tell.

use super::DwarfInfo;
use super::entries::Entry;
use crate::arch::{CALL_BYTES, call_target, possible_exits};
use crate::symbols::model::Call;
use pcreplay_formats::Processor;

const LONGEST_CHAIN: usize = 4;
const MOST_ENTRIES: usize = 1 << 16;
const LARGEST_FUNCTION: u64 = 1 << 16;

struct CallSite {
    entry: Entry,
    /// An address inside the instruction.
    address: u64,
}

fn call_sites(function: &Entry) -> Vec<CallSite> {
    let (mut scopes, mut sites, mut seen) = (vec![function.clone()], Vec::new(), 0);
    while let Some(scope) = scopes.pop().filter(|_| seen < MOST_ENTRIES) {
        for entry in scope.children() {
            seen += 1;
            match entry.tag() {
                gimli::DW_TAG_lexical_block | gimli::DW_TAG_inlined_subroutine => scopes.push(entry),
                gimli::DW_TAG_call_site | gimli::DW_TAG_GNU_call_site => {
                    let address = |name| entry.unit.get().attr_address(entry.own(name)?).ok()?;
                    let after = address(gimli::DW_AT_call_return_pc).or_else(|| address(gimli::DW_AT_low_pc));
                    let address =
                        address(gimli::DW_AT_call_pc).or_else(|| after?.checked_sub(1)).unwrap_or(0);
                    sites.push(CallSite { entry, address });
                }
                _ => {}
            }
        }
    }
    sites
}

impl CallSite {
    fn is_jump(&self) -> bool {
        self.entry
            .own(gimli::DW_AT_call_tail_call)
            .or_else(|| self.entry.own(gimli::DW_AT_GNU_tail_call))
            .is_some()
    }

    /// The start of the function that it names, if that is in this binary and is the only one of its name.
    fn target(&self, binary: &DwarfInfo) -> Option<u64> {
        let origin = self
            .entry
            .follow(gimli::DW_AT_call_origin)
            .or_else(|| self.entry.follow(gimli::DW_AT_abstract_origin))?;
        let name = origin
            .text(gimli::DW_AT_linkage_name)
            .or_else(|| origin.name())
            .filter(|name| !name.starts_with("vk"))?;
        origin.own(gimli::DW_AT_low_pc).and_then(|start| origin.unit.get().attr_address(start).ok()?).or_else(
            || {
                // The compiler adds a suffix to a copy that it has specialised.
                let is_named = |symbol: &str| {
                    symbol.strip_prefix(&name).is_some_and(|rest| {
                        rest.is_empty() || (rest.starts_with('.') && !rest.contains("cold"))
                    })
                };
                let mut named =
                    binary.symbols().iter().filter(|symbol| symbol.is_function && is_named(&symbol.name));
                named.next().filter(|_| named.next().is_none()).map(|symbol| symbol.address)
            },
        )
    }
}

/// The function at `start`, whose jump is at `exit` if that is certain.
fn jump(binary: &DwarfInfo, start: u64, exit: Option<u64>) -> (u64, Vec<Call>) {
    let mut calls = binary.frames_at(exit.unwrap_or(start)).into_iter().map(|it| it.1);
    match exit {
        Some(address) => (address, calls.collect()),
        None => (start, Vec::from_iter(calls.next_back().map(|it| Call { line: None, ..it }))),
    }
}

fn jumps_in_code(binary: &DwarfInfo, address: u64, processor: Processor) -> Option<Vec<(u64, Vec<Call>)>> {
    let (file, return_address) = (binary.files.first()?, address.checked_add(1)?);
    let call = file.code(return_address.checked_sub(CALL_BYTES as u64)?, CALL_BYTES)?.try_into().ok()?;
    let function_at = |start| {
        binary
            .symbol_at(start)
            .filter(|it| it.address == start && it.is_function && !it.name.starts_with("vk"))
    };
    // Code with no symbol is a stub that leads to another module.
    let is_entry = |target| {
        function_at(target).is_some()
            || (binary.symbol_at(target).is_none() && file.code(target, 1).is_some())
    };
    let (mut next, mut jumps) = (call_target(processor, call, return_address), Vec::new());
    while let Some(function) =
        next.and_then(function_at).filter(|it| jumps.len() < LONGEST_CHAIN && it.size <= LARGEST_FUNCTION)
    {
        let exits = possible_exits(
            processor,
            &file.code(function.address, function.size as usize)?,
            function.address,
            is_entry,
        );
        let only = exits.first().filter(|_| exits.len() == 1);
        jumps.insert(0, jump(binary, function.address, only.map(|exit| exit.0)));
        next = only.and_then(|exit| exit.1);
    }
    Some(jumps)
}

pub fn jumps_after(binary: &DwarfInfo, address: u64, processor: Processor) -> Vec<(u64, Vec<Call>)> {
    let sites_around = |address| binary.function_at(address).map(|it| call_sites(&it)).unwrap_or_default();
    let (mut site, mut jumps) =
        (sites_around(address).into_iter().find(|site| site.address == address), Vec::new());
    if site.is_none() {
        return jumps_in_code(binary, address, processor).unwrap_or_default();
    }
    while let Some(start) = site.and_then(|site| site.target(binary)).filter(|_| jumps.len() < LONGEST_CHAIN)
    {
        let mut exits: Vec<_> = sites_around(start).into_iter().filter(CallSite::is_jump).collect();
        site = exits.pop().filter(|only| exits.is_empty() && only.address != 0);
        jumps.insert(0, jump(binary, start, site.as_ref().map(|site| site.address)));
    }
    jumps
}
