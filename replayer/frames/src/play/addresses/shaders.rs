//! Makes a shader translate each buffer address just before it reads or writes through it.
//!
//! Addresses then keep their recorded values everywhere else, so replay never has to tell one from other data.

use foldhash::{HashMap, HashSet};
use spirv::{MemoryAccess, Op, StorageClass};

const HEADER_WORDS: usize = 5;
const PHYSICAL: u32 = StorageClass::PhysicalStorageBuffer as u32;
/// Before SPIR-V 1.5, only this extension lets a pointer be cast to a pair of words.
const EXTENSION: &[u8; 32] = b"SPV_KHR_physical_storage_buffer\0";

/// `table` is the address of a [table](super::Addresses::table). `None` if the module goes through no address.
pub fn translating(spirv: &[u8], table: u64) -> Option<Vec<u32>> {
    let words: Vec<u32> = spirv.as_chunks().0.iter().copied().map(u32::from_ne_bytes).collect();
    let (header, mut rest) =
        words.split_at_checked(HEADER_WORDS).filter(|it| it.0[0] == spirv::MAGIC_NUMBER)?;
    let mut instructions = Vec::new();
    while let Some(&first) = rest.first() {
        let (instruction, after) =
            rest.split_at_checked((first >> 16) as usize).filter(|it| !it.0.is_empty())?;
        instructions.push((Op::from_u32(first & 0xffff).unwrap_or(Op::Nop), instruction));
        rest = after;
    }
    let (globals, bodies) = instructions.split_at(instructions.iter().position(|it| it.0 == Op::Function)?);
    let pointer_types: HashSet<u32> = (globals.iter())
        .filter_map(|it| match it {
            (Op::TypePointer | Op::TypeUntypedPointerKHR, [_, id, PHYSICAL, ..]) => Some(*id),
            _ => None,
        })
        .collect();
    let pointers: HashMap<u32, u32> = (bodies.iter())
        .filter_map(|it| {
            it.1.first_chunk().filter(|[_, ty, _]| pointer_types.contains(ty)).map(|&[_, ty, id]| (id, ty))
        })
        .collect();
    if pointers.is_empty() || header[3] > u32::MAX / 2 {
        return None;
    }

    let mut writer = Writer {
        bound: header[3],
        globals,
        declared: HashMap::default(),
        declarations: Vec::new(),
        code: Vec::new(),
    };
    let (function, pair) = (writer.id(), writer.vector(2));
    for &(op, instruction) in bodies {
        let mut instruction = instruction.to_vec();
        for &place in accessed_operands(op) {
            if let Some((&pointer, &ty)) = instruction.get(place).and_then(|id| pointers.get_key_value(id)) {
                let recorded = writer.value(Op::Bitcast, pair, &[pointer]);
                let now = writer.value(Op::FunctionCall, pair, &[function, recorded]);
                instruction[place] = writer.value(Op::Bitcast, ty, &[now]);
            }
        }
        writer.code.extend(instruction);
    }
    writer.translation(function, table);

    let mut module = [header[0], header[1], header[2], writer.bound, header[4]].to_vec();
    let extension: Vec<u32> = EXTENSION.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect();
    let (capabilities, others) =
        globals.split_at(globals.iter().take_while(|it| it.0 == Op::Capability).count());
    module.extend(capabilities.iter().flat_map(|it| it.1));
    if header[1] < 0x1_05_00 && !others.iter().any(|it| it.0 == Op::Extension && it.1[1..] == extension) {
        write(&mut module, Op::Extension, &extension);
    }
    module.extend(others.iter().flat_map(|it| it.1).chain(&writer.declarations).chain(&writer.code));
    Some(module)
}

/// The words of an instruction that may be pointers which it reads or writes through.
fn accessed_operands(op: Op) -> &'static [usize] {
    match op {
        Op::Store
        | Op::AtomicStore
        | Op::AtomicFlagClear
        | Op::CooperativeMatrixStoreKHR
        | Op::CooperativeMatrixStoreNV => &[1],
        Op::CooperativeMatrixStoreTensorNV | Op::CooperativeVectorStoreNV => &[1],
        Op::CopyMemory | Op::CopyMemorySized => &[1, 2],
        Op::Load
        | Op::CooperativeMatrixLoadKHR
        | Op::CooperativeMatrixLoadNV
        | Op::CooperativeMatrixLoadTensorNV => &[3],
        Op::CooperativeVectorLoadNV
        | Op::AtomicFlagTestAndSet
        | Op::AtomicFAddEXT
        | Op::AtomicFMinEXT
        | Op::AtomicFMaxEXT => &[3],
        // `modf` and `frexp` write their second result through a pointer.
        Op::ExtInst => &[6],
        _ if (Op::AtomicLoad as u32..=Op::AtomicXor as u32).contains(&(op as u32)) => &[3],
        _ => &[],
    }
}

fn write(words: &mut Vec<u32>, op: Op, operands: &[u32]) {
    words.push((operands.len() as u32 + 1) << 16 | op as u32);
    words.extend(operands);
}

struct Writer<'a> {
    bound: u32,
    globals: &'a [(Op, &'a [u32])],
    declared: HashMap<(Op, Vec<u32>), u32>,
    declarations: Vec<u32>,
    code: Vec<u32>,
}

impl Writer<'_> {
    fn id(&mut self) -> u32 {
        self.bound += 1;
        self.bound - 1
    }

    /// A module may declare most types only once.
    fn ty(&mut self, op: Op, operands: &[u32]) -> u32 {
        let own =
            self.globals.iter().find(|it| it.0 == op && it.1.get(2..) == Some(operands)).map(|it| it.1[1]);
        own.or(self.declared.get(&(op, operands.to_vec())).copied()).unwrap_or_else(|| {
            let id = self.id();
            write(&mut self.declarations, op, &[&[id], operands].concat());
            self.declared.insert((op, operands.to_vec()), id);
            id
        })
    }

    fn vector(&mut self, words: u32) -> u32 {
        let word = self.ty(Op::TypeInt, &[32, 0]);
        self.ty(Op::TypeVector, &[word, words])
    }

    fn constant(&mut self, value: u32) -> u32 {
        let (word, id) = (self.ty(Op::TypeInt, &[32, 0]), self.id());
        write(&mut self.declarations, Op::Constant, &[word, id, value]);
        id
    }

    fn value(&mut self, op: Op, ty: u32, operands: &[u32]) -> u32 {
        let id = self.id();
        write(&mut self.code, op, &[&[ty, id], operands].concat());
        id
    }

    fn word(&mut self, op: Op, operands: &[u32]) -> u32 {
        let word = self.ty(Op::TypeInt, &[32, 0]);
        self.value(op, word, operands)
    }

    fn truth(&mut self, op: Op, operands: &[u32]) -> u32 {
        let truth = self.ty(Op::TypeBool, &[]);
        self.value(op, truth, operands)
    }

    /// The sum of two 64-bit numbers, each given as its low and its high word.
    fn sum(&mut self, a: [u32; 2], b: [u32; 2]) -> u32 {
        let (pair, zero, one) = (self.vector(2), self.constant(0), self.constant(1));
        let (low, high) = (self.word(Op::IAdd, &[a[0], b[0]]), self.word(Op::IAdd, &[a[1], b[1]]));
        let has_carry = self.truth(Op::ULessThan, &[low, a[0]]);
        let carry = self.word(Op::Select, &[has_carry, one, zero]);
        let high = self.word(Op::IAdd, &[high, carry]);
        self.value(Op::CompositeConstruct, pair, &[low, high])
    }

    /// The four words of one of the table's rows.
    fn row(&mut self, table: u64, index: u32) -> [u32; 4] {
        let [low, high, zero, bytes] =
            [table as u32, (table >> 32) as u32, 0, 16].map(|value| self.constant(value));
        let (offset, row) = (self.word(Op::IMul, &[index, bytes]), self.vector(4));
        let (address, pointer_type) =
            (self.sum([low, high], [offset, zero]), self.ty(Op::TypePointer, &[PHYSICAL, row]));
        let pointer = self.value(Op::Bitcast, pointer_type, &[address]);
        let words = self.value(Op::Load, row, &[pointer, MemoryAccess::ALIGNED.bits(), 16]);
        [0, 1, 2, 3].map(|index| self.word(Op::CompositeExtract, &[words, index]))
    }

    /// A function that finds the last row which starts at or before an address, by halving, and adds that row's distance.
    fn translation(&mut self, function: u32, table: u64) {
        let (pair, word, zero, one) =
            (self.vector(2), self.ty(Op::TypeInt, &[32, 0]), self.constant(0), self.constant(1));
        let signature = self.ty(Op::TypeFunction, &[pair, pair]);
        let [start, head, body, end, next_first, next_count] = [(); 6].map(|()| self.id());
        write(&mut self.code, Op::Function, &[pair, function, 0, signature]);
        let address = self.value(Op::FunctionParameter, pair, &[]);
        write(&mut self.code, Op::Label, &[start]);
        let [low, high] = [0, 1].map(|index| self.word(Op::CompositeExtract, &[address, index]));
        let rows = self.row(table, zero)[0];
        write(&mut self.code, Op::Branch, &[head]);

        write(&mut self.code, Op::Label, &[head]);
        let first = self.word(Op::Phi, &[one, start, next_first, body]);
        let count = self.word(Op::Phi, &[rows, start, next_count, body]);
        let goes_on = self.truth(Op::UGreaterThan, &[count, one]);
        write(&mut self.code, Op::LoopMerge, &[end, body, 0]);
        write(&mut self.code, Op::BranchConditional, &[goes_on, body, end]);

        write(&mut self.code, Op::Label, &[body]);
        let half = self.word(Op::ShiftRightLogical, &[count, one]);
        let middle = self.word(Op::IAdd, &[first, half]);
        let [row_low, row_high, ..] = self.row(table, middle);
        let by_high = self.truth(Op::ULessThan, &[row_high, high]);
        let by_low = self.truth(Op::ULessThanEqual, &[row_low, low]);
        let is_tied = self.truth(Op::IEqual, &[row_high, high]);
        let is_before = self.truth(Op::Select, &[is_tied, by_low, by_high]);
        write(&mut self.code, Op::Select, &[word, next_first, is_before, middle, first]);
        write(&mut self.code, Op::ISub, &[word, next_count, count, half]);
        write(&mut self.code, Op::Branch, &[head]);

        write(&mut self.code, Op::Label, &[end]);
        let [_, _, distance_low, distance_high] = self.row(table, first);
        let now = self.sum([low, high], [distance_low, distance_high]);
        write(&mut self.code, Op::ReturnValue, &[now]);
        write(&mut self.code, Op::FunctionEnd, &[]);
    }
}
