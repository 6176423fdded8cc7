//! Decides which data an index should move to get whole zones back. The moving is up to the caller.
//!
//! The free space between objects is of use only to their own shard, and only for objects that fit there.
//! Moving the data out of sparse zones, the *victims*, turns that space into whole zones, which any shard can
//! lease. This goes in *rounds*, each of which takes one scan of the shard's objects.
//!
//! A round first tries to fit the data into the gaps of the other zones, which needs no free zone at all. If
//! the gaps prove too small, the next rounds set empty *scratch* zones aside first, and choose only as many
//! victims as are sure to fit there. On a full drive, one such zone is borrowed from the reserve.
//!
//! `drive` does this for one drive, and `rounds` for all the drives of an index, which share each scan.

mod drive;
mod rounds;

pub use rounds::Defragmenter;
