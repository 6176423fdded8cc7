//! Walks or copies a structure in Thrift's compact protocol, in which Parquet stores its footer and page
//! headers. It never allocates by a length that the data states.
//!
//! The protocol's types are: 1 and 2 true and false, 3 a byte, 4 to 6 integers, 7 a double, 8 binary, 9 a
//! list, 10 a set, 11 a map and 12 a structure.

const MAX_DEPTH: usize = 16;

/// What [`walk`] reports to its visitor.
pub enum Item {
    /// An integer, or a boolean as 0 or 1.
    Number(i64),
    /// The length of a string, binary value or double.
    Bytes(usize),
    /// The end of a structure.
    End,
}

/// A callback that gets each item, with its path: the ids of the fields that lead to it.
type Visitor<'l> = &'l mut dyn FnMut(&[i16], Item);

pub fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut value = 0;
    for shift in (0..64).step_by(7) {
        let byte = bytes.split_off_first()?;
        value |= u64::from(byte & 0x7f) << shift;
        if byte & 0x80 == 0 {
            return Some(value);
        }
    }
    None
}

pub fn zigzag_varint(bytes: &mut &[u8]) -> Option<i64> {
    varint(bytes).map(|zigzag| (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
}

/// Visits every item of the structure at the start of `bytes`, and returns its length. Returns `None` if it
/// is malformed or extends past `bytes`.
pub fn walk(bytes: &[u8], visit: Visitor<'_>) -> Option<usize> {
    let mut rest = bytes;
    structure(&mut rest, &mut Vec::new(), 0, visit).map(|()| bytes.len() - rest.len())
}

/// Consumes a field's header, and returns the field's type, which is zero at the end of a structure. `id`
/// holds the previous field's id, and is set to this one's.
fn field_header(rest: &mut &[u8], id: &mut i16) -> Option<u8> {
    let header = *rest.split_off_first()?;
    *id = match header >> 4 {
        _ if header == 0 => return Some(0),
        0 => zigzag_varint(rest)?.try_into().ok()?,
        delta => id.checked_add(delta.into())?,
    };
    Some(header & 15).filter(|&kind| kind != 0)
}

/// Consumes a list's header, and returns the type and the number of its elements.
fn list_header(rest: &mut &[u8]) -> Option<(u8, u64)> {
    let header = *rest.split_off_first()?;
    Some((header & 15, if header >> 4 == 15 { varint(rest)? } else { (header >> 4).into() }))
}

fn structure(rest: &mut &[u8], path: &mut Vec<i16>, depth: usize, visit: Visitor<'_>) -> Option<()> {
    let mut id = 0;
    while let kind @ 1.. = field_header(rest, &mut id)? {
        path.push(id);
        match kind {
            1 | 2 => visit(path, Item::Number((kind == 1).into())),
            _ => value(kind, rest, path, depth, visit)?,
        }
        path.pop();
    }
    visit(path, Item::End);
    Some(())
}

fn value(kind: u8, rest: &mut &[u8], path: &mut Vec<i16>, depth: usize, visit: Visitor<'_>) -> Option<()> {
    let item = match kind {
        _ if depth == MAX_DEPTH => return None,
        1..=3 => Item::Number((*rest.split_off_first()?).into()),
        4..=6 => Item::Number(zigzag_varint(rest)?),
        7 => Item::Bytes(rest.split_off(..8)?.len()),
        8 => {
            let len = varint(rest)?.try_into().ok()?;
            Item::Bytes(rest.split_off(..len)?.len())
        }
        9 | 10 => {
            let (kind, count) = list_header(rest)?;
            return (0..count).try_for_each(|_| value(kind, rest, path, depth + 1, visit));
        }
        12 => return structure(rest, path, depth + 1, visit),
        // Parquet has no maps.
        _ => return None,
    };
    visit(path, item);
    Some(())
}

/// Copies a structure, leaving out the fields whose paths `is_unwanted` picks. Returns `None` if it is
/// malformed.
pub fn copy_without(mut bytes: &[u8], is_unwanted: fn(&[i16]) -> bool) -> Option<Vec<u8>> {
    let mut copier = Copier { is_unwanted, path: Vec::new(), copy: Vec::with_capacity(bytes.len()) };
    copier.structure(&mut bytes, 0).map(|()| copier.copy)
}

struct Copier {
    is_unwanted: fn(&[i16]) -> bool,
    path: Vec<i16>,
    copy: Vec<u8>,
}

impl Copier {
    fn structure(&mut self, rest: &mut &[u8], depth: usize) -> Option<()> {
        let (mut id, mut last_kept) = (0, 0);
        while let kind @ 1.. = field_header(rest, &mut id)? {
            let start = self.copy.len();
            self.write_field_header(kind, id, last_kept);
            self.path.push(id);
            // A boolean field has its value in its header.
            if kind > 2 {
                self.value(kind, rest, depth)?;
            }
            if (self.is_unwanted)(&self.path) {
                self.copy.truncate(start);
            } else {
                last_kept = id;
            }
            self.path.pop();
        }
        self.copy.push(0);
        Some(())
    }

    /// A field's header holds the difference from the previous field's id, so it must be written anew when a
    /// field is left out.
    fn write_field_header(&mut self, kind: u8, id: i16, previous: i16) {
        if let Some(delta @ 1..=15) = id.checked_sub(previous) {
            return self.copy.push((delta as u8) << 4 | kind);
        }
        self.copy.push(kind);
        let mut zigzag = ((id << 1) ^ (id >> 15)) as u16;
        while zigzag >= 0x80 {
            self.copy.push(zigzag as u8 | 0x80);
            zigzag >>= 7;
        }
        self.copy.push(zigzag as u8);
    }

    fn value(&mut self, kind: u8, rest: &mut &[u8], depth: usize) -> Option<()> {
        let start = *rest;
        let (element_kind, elements) = match kind {
            _ if depth == MAX_DEPTH => return None,
            9 | 10 => list_header(rest)?,
            12 => return self.structure(rest, depth + 1),
            _ => value(kind, rest, &mut self.path, depth, &mut |_, _| {}).map(|()| (0, 0))?,
        };
        self.copy.extend_from_slice(&start[..start.len() - rest.len()]);
        (0..elements).try_for_each(|_| self.value(element_kind, rest, depth + 1))
    }
}
