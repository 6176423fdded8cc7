//! Aligned buffers for direct I/O, cut from one arena per core.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::cell::{Cell, RefCell};
use std::io;
use std::ops::{Deref, DerefMut, Range};
use std::ptr::NonNull;
use std::rc::Rc;

use memmap2::{Advice, MmapOptions, MmapRaw};

/// Of every buffer's address and capacity.
pub const ALIGNMENT: usize = 4096;
const HUGE_PAGE: usize = 2 << 20;

/// The sizes of slot, smallest first, with the eighths of the arena that each gets.
const CLASSES: [(usize, usize); 3] = [(16 << 10, 1), (64 << 10, 1), (Arena::LARGE, 6)];

thread_local! {
    static CURRENT: RefCell<Option<Rc<Arena>>> = const { RefCell::new(None) };
}

/// Sets or clears this thread's arena.
pub(super) fn set_current_arena(arena: Option<Rc<Arena>>) {
    CURRENT.set(arena);
}

pub struct Arena {
    mapping: MmapRaw,
    base: NonNull<u8>,
    len: usize,
    /// The length of the prefix that the rings have registered.
    registered: Cell<usize>,
    /// Offsets of free slots by class. Last in, first out: a reused slot is still in cache.
    free: [RefCell<Vec<usize>>; CLASSES.len()],
}

impl Arena {
    /// The capacity of the buffers that bodies stream through.
    pub const LARGE: usize = 256 << 10;

    /// The shortest prefix that has a slot of every size.
    pub(super) const MIN_PREFIX_WITH_EVERY_CLASS: usize = 3 * Self::LARGE;

    pub(super) fn new(bytes: usize) -> io::Result<Rc<Self>> {
        let len = bytes.max(1).next_multiple_of(HUGE_PAGE);
        let mapping = MmapRaw::from(MmapOptions::new().len(len + HUGE_PAGE).map_anon()?);
        // Only a hint: small pages work too.
        let _ = mapping.advise(Advice::HugePage);
        let start = mapping.as_mut_ptr();
        let base = start.wrapping_add(start.addr().next_multiple_of(HUGE_PAGE) - start.addr());

        // Each huge page holds every class, so that a registered prefix does.
        let mut free = CLASSES.map(|_| Vec::new());
        let mut offset = 0;
        while offset < len {
            for (slots, (size, eighths)) in free.iter_mut().zip(CLASSES) {
                let end = offset + HUGE_PAGE / 8 * eighths;
                slots.extend((offset..end).step_by(size));
                offset = end;
            }
        }
        free.iter_mut().for_each(|slots| slots.reverse());
        Ok(Rc::new(Self {
            mapping,
            base: NonNull::new(base).expect("a mapping is not at address zero"),
            len,
            registered: Cell::new(0),
            free: free.map(RefCell::new),
        }))
    }

    pub fn size(&self) -> usize {
        self.len
    }

    pub fn registered(&self) -> usize {
        self.registered.get()
    }

    pub(super) fn base(&self) -> *mut u8 {
        self.base.as_ptr()
    }

    /// The kernel counts a whole huge page against `ulimit -l` for any part of it that is registered.
    pub(super) fn split_huge_page_at(&self, len: usize) {
        if len < self.len && !len.is_multiple_of(HUGE_PAGE) {
            let start = self.base().addr() - self.mapping.as_ptr().addr() + len - len % HUGE_PAGE;
            let _ = self.mapping.advise_range(Advice::NoHugePage, start, HUGE_PAGE);
        }
    }

    pub(super) fn set_registered(&self, len: usize) {
        self.registered.set(len);
    }

    fn take(self: &Rc<Self>, capacity: usize) -> Option<Buffer> {
        let class = CLASSES.iter().position(|&(size, _)| size >= capacity)?;
        let offset = self.free[class].borrow_mut().pop()?;
        // SAFETY: slots' offsets lie within the `len` mapped bytes from `base`.
        let bytes = unsafe { self.base.add(offset) };
        let slot = Some(Slot { arena: self.clone(), class, offset });
        Some(Buffer { bytes, capacity, len: 0, slot })
    }
}

struct Slot {
    arena: Rc<Arena>,
    class: usize,
    offset: usize,
}

/// Bytes at a fixed, aligned address. Those past its length are initialised
/// but may be left from another request, so they must never be sent or stored.
pub struct Buffer {
    bytes: NonNull<u8>,
    capacity: usize,
    len: usize,
    /// Absent when the bytes are on the heap.
    slot: Option<Slot>,
}

impl Buffer {
    /// An empty buffer from the arena, or from the heap if no slot is free.
    pub fn new(capacity: usize) -> Self {
        Self::from_arena(capacity).unwrap_or_else(|| Self::from_heap(capacity))
    }

    pub fn from_arena(capacity: usize) -> Option<Self> {
        CURRENT.with_borrow(|arena| arena.as_ref()?.take(Self::layout(capacity).size()))
    }

    pub fn from_heap(capacity: usize) -> Self {
        let layout = Self::layout(capacity);
        // SAFETY: the layout's size is not zero.
        let bytes = NonNull::new(unsafe { alloc::alloc_zeroed(layout) });
        let bytes = bytes.unwrap_or_else(|| alloc::handle_alloc_error(layout));
        Self { bytes, capacity: layout.size(), len: 0, slot: None }
    }

    /// A copy of `bytes`, with zeros up to the next aligned length.
    pub fn padded(bytes: &[u8]) -> Self {
        let mut buffer = Self::new(bytes.len());
        buffer.extend_from_slice(bytes);
        buffer.pad();
        buffer
    }

    fn layout(capacity: usize) -> Layout {
        Layout::from_size_align(capacity.max(1).next_multiple_of(ALIGNMENT), ALIGNMENT)
            .expect("buffers are far smaller than the address space")
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// How many more bytes fit.
    pub fn spare_capacity(&self) -> usize {
        self.capacity - self.len
    }

    pub fn is_in_arena(&self) -> bool {
        self.slot.is_some()
    }

    /// The address of byte `at`, valid up to the capacity.
    fn address(&self, at: usize) -> *mut u8 {
        assert!(at <= self.capacity);
        self.bytes.as_ptr().wrapping_add(at)
    }

    pub fn set_len(&mut self, len: usize) {
        assert!(len <= self.capacity);
        self.len = len;
    }

    pub fn extend_from_slice(&mut self, bytes: &[u8]) {
        let start = self.len;
        self.set_len(start + bytes.len());
        self[start..].copy_from_slice(bytes);
    }

    /// Adds zeros up to the next aligned length.
    pub fn pad(&mut self) {
        let start = self.len;
        self.set_len(start.next_multiple_of(ALIGNMENT));
        self[start..].fill(0);
    }
}

impl Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        // SAFETY: this buffer alone owns `capacity >= len` bytes, which were zeroed when first mapped.
        unsafe { std::slice::from_raw_parts(self.bytes.as_ptr(), self.len) }
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `deref`, and `self` is borrowed exclusively.
        unsafe { std::slice::from_raw_parts_mut(self.bytes.as_ptr(), self.len) }
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        match &self.slot {
            Some(slot) => slot.arena.free[slot.class].borrow_mut().push(slot.offset),
            // SAFETY: `from_heap` allocated these bytes with this layout.
            None => unsafe { alloc::dealloc(self.bytes.as_ptr(), Self::layout(self.capacity)) },
        }
    }
}

/// A buffer that any number of transfers use at once. Meanwhile nothing else can reach its bytes.
#[derive(Clone)]
pub struct SharedBuffer(Rc<Buffer>);

impl SharedBuffer {
    pub fn new(buffer: Buffer) -> Self {
        Self(Rc::new(buffer))
    }

    /// Every transfer must have ended.
    pub fn into_buffer(self) -> Buffer {
        Rc::into_inner(self.0).expect("no transfer still has the buffer")
    }

    pub(super) fn arena(&self) -> Option<&Arena> {
        self.0.slot.as_ref().map(|slot| &*slot.arena)
    }

    /// The number of the registered piece that it lies in. No slot lies in two.
    pub(super) fn registered_index(&self) -> Option<u16> {
        let slot = self.0.slot.as_ref().filter(|slot| slot.offset < slot.arena.registered())?;
        Some((slot.offset / Arena::LARGE) as u16)
    }

    /// The address and length of a range within the buffer's length.
    pub fn raw_parts(&self, range: Range<usize>) -> (*mut u8, u32) {
        assert!(range.start <= range.end && range.end <= self.0.len);
        (self.0.address(range.start), u32::try_from(range.len()).unwrap_or(u32::MAX))
    }

    /// Stands in for the kernel, in a simulation.
    #[cfg(test)]
    pub fn copy_in(&self, at: usize, bytes: &[u8]) {
        // SAFETY: the range is checked, and no reference into a lent buffer exists.
        unsafe {
            self.raw_parts(at..at + bytes.len()).0.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len())
        }
    }

    #[cfg(test)]
    pub fn copy_out(&self, range: Range<usize>) -> Vec<u8> {
        self.0[range].to_vec()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_are_aligned_disjoint_and_come_back() {
        let arena = Arena::new(2 * HUGE_PAGE).unwrap();
        let take_all = || -> Vec<Buffer> {
            let sizes = CLASSES.map(|(size, _)| size);
            sizes
                .iter()
                .flat_map(|&size| {
                    std::iter::from_fn({
                        let arena = arena.clone();
                        move || arena.take(size)
                    })
                })
                .collect()
        };
        let mut buffers = take_all();
        buffers.sort_by_key(|buffer| buffer.bytes);
        let mut next = arena.base();
        for buffer in &buffers {
            assert_eq!(buffer.bytes.as_ptr(), next);
            assert_eq!(next.addr() % ALIGNMENT, 0);
            next = buffer.address(buffer.capacity());
        }
        assert_eq!(next.addr() - arena.base().addr(), arena.size());
        let count = buffers.len();
        drop(buffers);
        assert_eq!(take_all().len(), count);
    }

    #[test]
    fn padding_hides_what_the_slot_held_before() {
        let arena = Arena::new(1).unwrap();
        arena.take(ALIGNMENT).unwrap().extend_from_slice(&[0xff; ALIGNMENT]);
        let mut buffer = arena.take(ALIGNMENT).unwrap();
        buffer.extend_from_slice(b"x");
        buffer.pad();
        assert_eq!(buffer[1..], [0; ALIGNMENT - 1]);
    }
}
