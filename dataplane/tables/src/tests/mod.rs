mod loom;
mod sketch;
mod tables;
