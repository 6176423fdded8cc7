//! Aligned buffers for direct I/O. They come from the core's arena, or from the heap when that has none left.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::cell::{Cell, RefCell};
use std::io;
use std::ops::{Deref, DerefMut, Range};
use std::ptr::NonNull;
use std::rc::Rc;

use memmap2::{Advice, MmapOptions, MmapRaw};

/// Every buffer's address and capacity are multiples of this, as `O_DIRECT` requires.
pub const ALIGNMENT: usize = 4096;
const HUGE_PAGE: usize = 2 << 20;

/// The size classes, smallest first: the size of a slot, and how many eighths of the arena have such slots.
const CLASSES: [(usize, usize); 3] = [(16 << 10, 1), (64 << 10, 1), (Arena::LARGE, 6)];

thread_local! {
    static CURRENT: RefCell<Option<Rc<Arena>>> = const { RefCell::new(None) };
}

/// Sets or clears this thread's arena.
pub(super) fn set_current_arena(arena: Option<Rc<Arena>>) {
    CURRENT.set(arena);
}

/// One core's memory for I/O buffers: a single mapping that is cut into slots of three sizes. As much of it
/// as the host allows is registered with the core's rings, so that the kernel needn't pin its pages for each
/// transfer.
pub struct Arena {
    mapping: MmapRaw,
    base: NonNull<u8>,
    len: usize,
    /// How many bytes at the start of the arena the rings have registered.
    registered: Cell<usize>,
    /// The offsets of the free slots of each class. The slot freed last is used first, since it is likely to
    /// be in the CPU's cache still.
    free: [RefCell<Vec<usize>>; CLASSES.len()],
    /// How many [`AbandonedTransfer`]s there are.
    abandoned: Cell<usize>,
    /// How many buffers on the heap stand in for those.
    substitutes: Cell<usize>,
}

impl Arena {
    /// The capacity of the buffers that bodies stream through.
    pub const LARGE: usize = 256 << 10;

    /// The length of the shortest prefix of the arena that has a slot of every size.
    pub(super) const MIN_PREFIX_WITH_EVERY_CLASS: usize = 3 * Self::LARGE;

    pub(super) fn new(bytes: usize) -> io::Result<Rc<Self>> {
        let len = bytes.max(1).next_multiple_of(HUGE_PAGE);
        let mapping = MmapRaw::from(MmapOptions::new().len(len + HUGE_PAGE).map_anon()?);
        // Only a hint: small pages work too.
        let _ = mapping.advise(Advice::HugePage);
        let start = mapping.as_mut_ptr();
        let base = start.wrapping_add(start.addr().next_multiple_of(HUGE_PAGE) - start.addr());

        // Each huge page has slots of every class, so all classes benefit even if only a prefix is
        // registered.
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
            abandoned: Cell::new(0),
            substitutes: Cell::new(0),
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

    /// Asks for small pages in the huge page that contains offset `len`. The kernel counts a whole huge page
    /// against `ulimit -l` if any part of it is registered, so a registered prefix must not end inside one.
    pub(super) fn split_huge_page_at(&self, len: usize) {
        if len < self.len && !len.is_multiple_of(HUGE_PAGE) {
            let start = self.base().addr() - self.mapping.as_ptr().addr() + len - len % HUGE_PAGE;
            let _ = self.mapping.advise_range(Advice::NoHugePage, start, HUGE_PAGE);
        }
    }

    pub(super) fn set_registered(&self, len: usize) {
        self.registered.set(len);
    }

    /// Takes a slot of the smallest class that has `capacity` bytes, or returns `None` if that class has none
    /// free.
    fn take(self: &Rc<Self>, capacity: usize) -> Option<Buffer> {
        let class = CLASSES.iter().position(|&(size, _)| size >= capacity)?;
        let Some(offset) = self.free[class].borrow_mut().pop() else {
            return self.substitute(class, capacity);
        };
        // SAFETY: slots' offsets lie within the `len` mapped bytes from `base`.
        let bytes = unsafe { self.base.add(offset) };
        Some(Buffer { bytes, capacity, len: 0, source: Source::Slot { arena: self.clone(), class, offset } })
    }

    /// Makes a buffer on the heap in place of a large slot that an abandoned transfer holds. There are never
    /// more of these than large slots.
    #[cold]
    fn substitute(self: &Rc<Self>, class: usize, capacity: usize) -> Option<Buffer> {
        let (size, eighths) = CLASSES[class];
        if size != Self::LARGE
            || self.substitutes.get() >= self.abandoned.get().min(self.len / 8 * eighths / size)
        {
            return None;
        }
        self.substitutes.update(|count| count + 1);
        let mut buffer = Buffer::from_heap(capacity);
        buffer.source = Source::Substitute(self.clone());
        Some(buffer)
    }
}

/// Says that a transfer which nobody waits for may hold a slot for a long time, as on a hung drive. Until this
/// is dropped, the arena hands out one more buffer, so that bodies stream as fast as before.
pub struct AbandonedTransfer(Option<Rc<Arena>>);

impl AbandonedTransfer {
    pub fn report() -> Self {
        let arena = CURRENT.with_borrow(Clone::clone);
        arena.iter().for_each(|arena| arena.abandoned.update(|count| count + 1));
        Self(arena)
    }
}

impl Drop for AbandonedTransfer {
    fn drop(&mut self) {
        self.0.iter().for_each(|arena| arena.abandoned.update(|count| count - 1));
    }
}

/// Where a buffer's bytes are.
enum Source {
    Slot {
        arena: Rc<Arena>,
        class: usize,
        offset: usize,
    },
    /// On the heap, in place of a slot of this arena that an abandoned transfer holds.
    Substitute(Rc<Arena>),
    Heap,
}

/// Bytes at a fixed, aligned address, with a length and a fixed capacity.
///
/// The bytes past the length are initialised, but may be left over from another request. After growing a
/// buffer with [`Self::set_len`], overwrite them before they are sent or stored.
pub struct Buffer {
    bytes: NonNull<u8>,
    capacity: usize,
    len: usize,
    source: Source,
}

impl Buffer {
    /// An empty buffer from the arena, or from the heap if no slot is free.
    pub fn new(capacity: usize) -> Self {
        Self::from_arena(capacity).unwrap_or_else(|| Self::from_heap(capacity))
    }

    /// An empty buffer from this core's arena, or `None` if no slot of that size is free.
    pub fn from_arena(capacity: usize) -> Option<Self> {
        CURRENT.with_borrow(|arena| arena.as_ref()?.take(Self::layout(capacity).size()))
    }

    pub fn from_heap(capacity: usize) -> Self {
        let layout = Self::layout(capacity);
        // SAFETY: the layout's size is not zero.
        let bytes = NonNull::new(unsafe { alloc::alloc_zeroed(layout) });
        let bytes = bytes.unwrap_or_else(|| alloc::handle_alloc_error(layout));
        Self { bytes, capacity: layout.size(), len: 0, source: Source::Heap }
    }

    /// A copy of `bytes`, padded with zeros to a multiple of [`ALIGNMENT`].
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

    pub fn spare_capacity(&self) -> usize {
        self.capacity - self.len
    }

    /// Whether the buffer is one of the limited number that the arena hands out.
    pub fn is_in_arena(&self) -> bool {
        !matches!(self.source, Source::Heap)
    }

    /// The address of byte `at`, which may lie past the length but not past the capacity.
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

    /// Appends zeros until the length is a multiple of [`ALIGNMENT`].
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
        match &self.source {
            Source::Slot { arena, class, offset } => return arena.free[*class].borrow_mut().push(*offset),
            Source::Substitute(arena) => arena.substitutes.update(|count| count - 1),
            Source::Heap => {}
        }
        // SAFETY: `from_heap` allocated these bytes with this layout.
        unsafe { alloc::dealloc(self.bytes.as_ptr(), Self::layout(self.capacity)) }
    }
}

/// A buffer that has been handed over for I/O. Any number of transfers can use it at once, such as the writes
/// of one block to several drives. No reference to its bytes exists meanwhile, so the kernel may change them.
#[derive(Clone)]
pub struct SharedBuffer(Rc<Buffer>);

impl SharedBuffer {
    pub fn new(buffer: Buffer) -> Self {
        Self(Rc::new(buffer))
    }

    /// Returns the buffer. If a transfer that nobody waits for any more still has it, this returns a copy, in
    /// which the bytes of that transfer are arbitrary.
    pub fn into_buffer(self) -> Buffer {
        Rc::try_unwrap(self.0).unwrap_or_else(|shared| {
            let mut copy = Buffer::new(shared.capacity);
            copy.set_len(shared.len);
            Self(shared).copy_to(0, &mut copy);
            copy
        })
    }

    /// Fills `into` with the bytes from `at` on. Those that a read in flight covers are arbitrary.
    pub fn copy_to(&self, at: usize, into: &mut [u8]) {
        let (from, _) = self.raw_parts(at..at + into.len());
        // SAFETY: `raw_parts` checks the range, and the bytes are initialised. No reference to them is made,
        // so it does no harm if the kernel changes them meanwhile. `into` is borrowed exclusively, and so lies
        // elsewhere.
        unsafe { from.copy_to_nonoverlapping(into.as_mut_ptr(), into.len()) }
    }

    pub(super) fn arena(&self) -> Option<&Arena> {
        if let Source::Slot { arena, .. } = &self.0.source { Some(arena) } else { None }
    }

    /// The index of the ring's registered buffer that contains this one, if any does. The arena is registered
    /// in pieces of [`Arena::LARGE`] bytes, and no slot straddles two of them.
    pub(super) fn registered_index(&self) -> Option<u16> {
        let Source::Slot { arena, offset, .. } = &self.0.source else { return None };
        (*offset < arena.registered()).then_some((offset / Arena::LARGE) as u16)
    }

    /// The address and length of `range`, to pass to the kernel. The range must lie within the buffer's
    /// length.
    pub fn raw_parts(&self, range: Range<usize>) -> (*mut u8, u32) {
        assert!(range.start <= range.end && range.end <= self.0.len);
        (self.0.address(range.start), u32::try_from(range.len()).unwrap_or(u32::MAX))
    }

    #[cfg(test)]
    pub fn copy_out(&self, range: Range<usize>) -> Vec<u8> {
        self.0[range].to_vec()
    }

    /// Writes into the buffer as the kernel would on a read. The simulated drive uses it.
    #[cfg(test)]
    pub fn copy_in(&self, at: usize, bytes: &[u8]) {
        // SAFETY: `raw_parts` checks the range, and no reference into a shared buffer exists.
        unsafe {
            self.raw_parts(at..at + bytes.len()).0.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len())
        }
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
    fn each_abandoned_transfer_allows_one_substitute_up_to_the_number_of_slots() {
        let arena = Arena::new(HUGE_PAGE).unwrap();
        set_current_arena(Some(arena.clone()));
        let take_all = || Vec::from_iter(std::iter::from_fn(|| arena.take(Arena::LARGE)));
        let slots = take_all();
        for count in [2, 100, 0] {
            let _abandoned = Vec::from_iter((0..count).map(|_| AbandonedTransfer::report()));
            assert_eq!(take_all().len(), slots.len().min(count));
        }
        set_current_arena(None);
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
