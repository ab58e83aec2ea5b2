//! A small cache in which all who want one missing value wait for the first one's load.

use std::cell::RefCell;
use std::hash::Hash;
use std::num::NonZeroUsize;
use std::rc::Rc;
use std::time::{Duration, Instant};

use lru::LruCache;
use tokio::sync::OnceCell;

/// The value, and when it was loaded.
type Entry<V> = Rc<OnceCell<(V, Instant)>>;

pub(crate) struct Memo<K, V> {
    entries: RefCell<LruCache<K, Entry<V>>>,
    life: Duration,
}

impl<K: Hash + Eq + Clone, V: Clone> Memo<K, V> {
    pub fn new(capacity: usize, life: Duration) -> Self {
        Self {
            entries: LruCache::new(NonZeroUsize::new(capacity).unwrap_or(NonZeroUsize::MIN)).into(),
            life,
        }
    }

    fn is_live(&self, entry: &Entry<V>) -> bool {
        entry.get().is_none_or(|it| it.1.elapsed() < self.life)
    }

    pub async fn get(&self, key: &K, load: impl AsyncFnOnce() -> V) -> V {
        let known = self.entries.borrow_mut().get(key).filter(|it| self.is_live(it)).cloned();
        let entry = known.unwrap_or_else(|| {
            let new = Entry::default();
            self.entries.borrow_mut().put(key.clone(), new.clone());
            new
        });
        entry.get_or_init(async || (load().await, Instant::now())).await.0.clone()
    }

    pub fn put(&self, key: &K, value: V) {
        self.entries.borrow_mut().put(key.clone(), Rc::new((value, Instant::now()).into()));
    }

    pub fn peek(&self, key: &K) -> Option<V> {
        Some(self.entries.borrow().peek(key).filter(|it| self.is_live(it))?.get()?.0.clone())
    }

    pub fn forget(&self, key: &K) {
        self.entries.borrow_mut().pop(key);
    }

    /// Frees what has outlived its time and has not been used since.
    pub fn sweep(&self) {
        let mut entries = self.entries.borrow_mut();
        while entries.peek_lru().is_some_and(|it| !self.is_live(it.1)) {
            entries.pop_lru();
        }
    }
}
