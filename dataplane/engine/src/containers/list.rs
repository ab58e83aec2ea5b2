use cairn_tables::{Reach, prefetch};

use super::{Slot, table};

/// One circular list, whose items are joined through a [`Links`].
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct List {
    /// The first slot plus one, or zero.
    head: u32,
}

impl List {
    #[inline(always)]
    pub fn first(self) -> Option<Slot> {
        self.head.checked_sub(1)
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.head == 0
    }
}

/// The previous and the next item for each slot. A slot is in at most one list at a time.
#[derive(Debug)]
pub(crate) struct Links(Vec<[Slot; 2]>);

const PREVIOUS: usize = 0;
const NEXT: usize = 1;

impl Links {
    pub fn new(slots: usize) -> Self {
        Self(table(slots))
    }

    #[inline(always)]
    pub fn push_back(&mut self, list: &mut List, slot: Slot) {
        let Some(first) = list.first() else {
            self.0[slot as usize] = [slot; 2];
            list.head = slot + 1;
            return;
        };
        let last = std::mem::replace(&mut self.0[first as usize][PREVIOUS], slot);
        self.0[last as usize][NEXT] = slot;
        self.0[slot as usize] = [last, first];
    }

    #[inline(always)]
    pub fn remove(&mut self, list: &mut List, slot: Slot) {
        let [previous, next] = self.0[slot as usize];
        self.0[previous as usize][NEXT] = next;
        self.0[next as usize][PREVIOUS] = previous;
        if list.head == slot + 1 {
            list.head = if next == slot { 0 } else { next + 1 };
        }
    }

    /// Makes an item of the list its last. For the first, that changes no link.
    #[inline(always)]
    pub fn move_to_back(&mut self, list: &mut List, slot: Slot) {
        if list.head == slot + 1 {
            list.head = self.0[slot as usize][NEXT] + 1;
        } else {
            self.remove(list, slot);
            self.push_back(list, slot);
        }
    }

    /// For [`Self::remove`].
    #[inline(always)]
    pub fn prefetch(&self, slot: Slot, reach: Reach) {
        let links = &self.0[slot as usize];
        match reach {
            Reach::Slot => prefetch(&links[0]),
            Reach::Record => links.iter().for_each(|&other| prefetch(&self.0[other as usize][0])),
        }
    }

    /// The four items from `slot` on, round and round if there are fewer.
    #[inline(always)]
    pub fn foresee(&self, first: Slot) -> [Slot; 4] {
        let next = |slot: Slot| self.0[slot as usize][NEXT];
        let (second, third) = (next(first), next(next(first)));
        let last = next(third);
        self.prefetch(last, Reach::Slot);
        [first, second, third, last]
    }

    pub fn last(&self, list: List) -> Option<Slot> {
        Some(self.0[list.first()? as usize][PREVIOUS])
    }

    /// The item after `slot`, unless that is the last.
    #[inline(always)]
    pub fn after(&self, list: List, slot: Slot) -> Option<Slot> {
        Some(self.0[slot as usize][NEXT]).filter(|next| next + 1 != list.head)
    }

    #[inline(always)]
    pub fn iter(&self, list: List) -> impl Iterator<Item = Slot> + Clone {
        std::iter::successors(list.first(), move |&slot| self.after(list, slot))
    }
}
