//! Runs the real publication code under loom, through every interleaving and memory ordering.

#[allow(clippy::duplicate_mod, reason = "it is built again, against another `sync`")]
#[path = "../publication.rs"]
mod publication;

mod sync {
    pub(crate) use loom::sync::Arc;
    pub(crate) use loom::sync::atomic::{AtomicPtr, AtomicU64, Ordering, fence};
    pub(crate) use loom::thread::yield_now as pause;
}

use loom::cell::UnsafeCell;
use publication::{Publisher, Reader};

/// Loom reports any access to the cell that is not ordered after its making and before its drop.
struct Table {
    generation: u32,
    memory: UnsafeCell<()>,
}

impl Table {
    fn new(generation: u32) -> Self {
        Self { generation, memory: UnsafeCell::new(()) }
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        self.memory.with_mut(|_| ());
    }
}

fn read(reader: &mut Reader<Table>) -> u32 {
    let table = reader.pin();
    loom::thread::yield_now();
    table.memory.with(|_| table.generation)
}

#[test]
fn a_reader_sees_whole_tables_in_order_and_none_is_freed_under_it() {
    loom::model(|| {
        let (mut publisher, mut readers) = Publisher::new(Table::new(0), 1);
        let mut reader = readers.remove(0);
        let worker = loom::thread::spawn(move || {
            let first = read(&mut reader);
            assert!(first <= read(&mut reader));
        });
        publisher.publish(Table::new(1));
        publisher.publish(Table::new(2));
        assert_eq!(publisher.current().generation, 2);
        worker.join().unwrap();
    });
}

#[test]
fn once_a_table_is_acknowledged_every_reader_sees_it() {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(2);
    model.check(|| {
        let (mut publisher, readers) = Publisher::new(Table::new(0), 2);
        let acknowledged = sync::Arc::new(sync::AtomicU64::new(0));
        let spawn = |mut reader| {
            let acknowledged = acknowledged.clone();
            loom::thread::spawn(move || {
                let at_least = acknowledged.load(sync::Ordering::Acquire);
                assert!(u64::from(read(&mut reader)) >= at_least);
            })
        };
        let workers: Vec<_> = readers.into_iter().map(spawn).collect();
        publisher.publish(Table::new(1));
        acknowledged.store(1, sync::Ordering::Release);
        workers.into_iter().for_each(|worker| worker.join().unwrap());
    });
}
