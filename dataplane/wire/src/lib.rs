//! Zero-copy views and writers of NDN packets.
