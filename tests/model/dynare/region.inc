[name='demand in the @{r}']
y_@{r} = (1 - h)*y_@{r}(+1) + h*y_@{r}(-1) - (i - p(+1))/4 + d_@{r} - 0.3*(y_@{r} - y_@{regions[1]});
p_@{r} = beta*p_@{r}(+1) + kappa*y_@{r};
d_@{r} = 0.7*d_@{r}(-1) + e_@{r}
@#for s in others(r)
  + spill*d_@{s}(-1)
@#endfor
;
