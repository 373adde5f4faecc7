//! Selected beside vcycle, it gives `syn` the same features under each of vcycle's feature sets.
//! Otherwise each set would compile the macros anew, and with them nearly every dependency.
