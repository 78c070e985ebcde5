// --+ options: -Dhabit=true +--
/* Three linked regions, written with macros. */
@#define regions = ["north", "south", "east"]
@#define weights = [0.5, 0.3, 0.2]
@#define lags = 3 // of inflation in the rule
@#define others(r) = [s in regions when s != r]
@#ifndef habit
  @#define habit = false
@#endif

@#for r in regions
var y_@{r} $y^{@{r}}$ (long_name='output, @{r}'), p_@{r}, d_@{r};
varexo e_@{r};
@#endfor
var i p;
varexo e_i;
parameters beta kappa h spill;
beta = 0.99; kappa = 0.1; spill = 0.04;
@#if habit && length(regions) > 2
h = 0.4;
@#elseif habit
h = 0.2;
@#else
h = 0;
@#endif

model(linear);
@#for r in regions
  @#include "region.inc"
@#endfor
p = 0
@#for k in 1:length(regions)
  + @{weights[k]}*p_@{regions[k]}
@#endfor
;
i = 0.5*i(-1) + e_i + 0.9*(
@#for k in 0:lags
  + p(-@{k})/@{lags + 1}
@#endfor
);
end;

shocks;
var e_i = 0.002^2;
@#for r in regions
var e_@{r}; stderr 0.01;
@#endfor
@#for (a, b) in regions^2 \\
      when a < b
corr e_@{a}, e_@{b} = @{length(a + b)/40};
@#endfor
end;
