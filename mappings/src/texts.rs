//! Several texts in one allocation, for the rows that a site has one of for each phone.
//!
//! A `String` takes 24 octets before its first letter, and the allocator rounds each one up.

#[derive(Debug, Clone)]
pub(crate) struct Texts<const N: usize> {
    all: Box<str>,
    ends: [u32; N],
}

impl<const N: usize> Texts<N> {
    pub fn new(texts: [&str; N]) -> Self {
        let mut end = 0;
        let ends = texts.map(|text| {
            end += text.len();
            end as u32
        });
        Self { all: texts.concat().into(), ends }
    }

    pub fn get(&self) -> [&str; N] {
        let mut start = 0;
        self.ends.map(|end| {
            let range = std::mem::replace(&mut start, end) as usize..end as usize;
            self.all.get(range).unwrap_or_default()
        })
    }
}
