//! Topology, content, demand and scenario, with their file readers.
