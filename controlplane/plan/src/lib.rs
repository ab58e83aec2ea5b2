//! Placement algorithms and the plan file.
