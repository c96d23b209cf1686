#include "linear.h"
size_t recipe_work(void) { return 0; }
size_t recipe_pivots(void) { return 0; }
bool recipe_solve(Backend *backend) { return linear_fail(backend, "todo"); }
