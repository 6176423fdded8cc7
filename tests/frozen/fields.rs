//! Reads postcard's fields one by one.

/// The bytes of a postcard value that are still to be read.
pub struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn raw(&mut self, len: usize) -> &'a [u8] {
        self.0.split_off(..len).expect("a structure ends before its fields do")
    }

    pub fn number(&mut self) -> usize {
        let number;
        (number, self.0) = postcard::take_from_bytes(self.0).expect("a varint");
        number
    }

    pub fn bytes(&mut self) -> &'a [u8] {
        let len = self.number();
        self.raw(len)
    }

    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.number()).map(|_| item(self)).collect()
    }
}
