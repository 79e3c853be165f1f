//! Puts back the functions that left the stack by jumping to Vulkan as their last act.
//!
//! Optimised code says which function each call names, and which of its own calls are such jumps.

use super::DwarfInfo;
use super::entries::Entry;
use crate::symbols::model::Call;

const LONGEST_CHAIN: usize = 4;
const MOST_ENTRIES: usize = 1 << 16;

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

pub fn jumps_after(binary: &DwarfInfo, address: u64) -> Vec<(u64, Vec<Call>)> {
    let sites_around = |address| binary.function_at(address).map(|it| call_sites(&it)).unwrap_or_default();
    let calls_at = |address| binary.frames_at(address).into_iter().map(|it| it.1);
    let (mut site, mut jumps) =
        (sites_around(address).into_iter().find(|site| site.address == address), Vec::new());
    while let Some(start) =
        site.take().and_then(|site| site.target(binary)).filter(|_| jumps.len() < LONGEST_CHAIN)
    {
        let mut exits: Vec<_> = sites_around(start).into_iter().filter(CallSite::is_jump).collect();
        match exits.pop() {
            Some(only) if exits.is_empty() && only.address != 0 => {
                jumps.insert(0, (only.address, calls_at(only.address).collect()));
                site = Some(only);
            }
            // The function is certain, and its line is not.
            _ => jumps.insert(
                0,
                (start, Vec::from_iter(calls_at(start).next_back().map(|it| Call { line: None, ..it }))),
            ),
        }
    }
    jumps
}
