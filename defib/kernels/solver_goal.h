/* What a time step asks of its linear solver. */
typedef struct {
  /* Of the residual. */
  double reduction;
  /* Whether the last iteration may be taken to go as the one before it, unchecked. */
  int64_t may_foresee;
  /* Of the latest first iteration that was checked. The solver updates them. */
  double length, contraction;
  /* What the residual was divided by, for a solver that takes it as it is. */
  double scale;
} Goal;
