"""One file for each reduction. `presolve` lists them in their order."""
