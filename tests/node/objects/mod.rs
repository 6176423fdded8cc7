//! Operations on objects and their versions.

mod attributes;
mod checksums;
mod conditional_writes;
mod copies;
mod form_uploads;
mod large_objects;
mod metadata;
mod object_lock;
mod put_and_delete;
mod races;
mod reads;
mod select;
mod tags;
mod versions;
