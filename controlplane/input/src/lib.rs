//! Reads the files that people write, and says where they are wrong.
