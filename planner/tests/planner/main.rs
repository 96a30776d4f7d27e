//! The planner, through its public interface.

mod bounds;
mod demand_files;
mod experiments;
mod formats;
mod guesses;
mod large;
mod live;
mod matching;
mod model;
mod predictions;
mod reading;
mod solvers;
mod tool_files;
