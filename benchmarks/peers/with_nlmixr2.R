# Rscript with_nlmixr2.R JOB INPUT.csv OUTPUT.json, where JOB is "doses" or a study's name.
suppressMessages(library(nlmixr2))
arguments <- commandArgs(trailingOnly = TRUE)
records <- read.csv(arguments[2])
setRxThreads(1)

oral <- function() {
  ini({
    ka <- log(0.7); cl <- log(1.5); v <- log(50); sigma <- 0.3
    eta_ka ~ 0.09; eta_cl ~ 0.09; eta_v ~ 0.09
  })
  model({
    KA <- exp(ka + eta_ka); CL <- exp(cl + eta_cl); V <- exp(v + eta_v)
    d/dt(gut) <- -KA * gut
    d/dt(body) <- KA * gut - CL / V * body
    level <- body / V
    level ~ add(sigma)
  })
}

infused <- function() {
  ini({
    cl <- log(1.5); v <- log(50); q <- log(20); deep <- log(50); cv <- 0.3
    eta_cl ~ 0.09; eta_v ~ 0.09; eta_q ~ 0.09; eta_deep ~ 0.09
  })
  model({
    CL <- exp(cl + eta_cl); V <- exp(v + eta_v); Q <- exp(q + eta_q); DEEP <- exp(deep + eta_deep)
    d/dt(body) <- -CL / V * body - Q * (body / V - tissue / DEEP)
    d/dt(tissue) <- Q * (body / V - tissue / DEEP)
    level <- body / V
    level ~ prop(cv)
  })
}

turnover <- function() {
  ini({
    ka <- log(0.7); vmax <- log(4); km <- log(1); v <- log(50)
    base <- log(70); kout <- log(0.1); c50 <- log(1); most <- log(1)
    cv <- 0.3; sigma <- 5
    eta_ka ~ 0.09; eta_vmax ~ 0.09; eta_km ~ 0.09; eta_v ~ 0.09
    eta_base ~ 0.09; eta_kout ~ 0.09; eta_c50 ~ 0.09; eta_most ~ 0.09
  })
  model({
    KA <- exp(ka + eta_ka); VMAX <- exp(vmax + eta_vmax); KM <- exp(km + eta_km)
    V <- exp(v + eta_v); BASE <- exp(base + eta_base); KOUT <- exp(kout + eta_kout)
    C50 <- exp(c50 + eta_c50); MOST <- exp(most + eta_most)
    level <- body / V
    marker(0) <- BASE
    d/dt(gut) <- -KA * gut
    d/dt(body) <- KA * gut - VMAX * level / (KM + level)
    d/dt(marker) <- KOUT * (BASE - (1 + MOST * level / (C50 + level)) * marker)
    response <- marker
    level ~ prop(cv)
    response ~ add(sigma)
  })
}

if (arguments[1] == "doses") {
  drug <- rxode2({
    d/dt(gut) <- -1.1 * gut
    d/dt(body) <- 1.1 * gut - 9 * body / (40 + body)
    alag(gut) <- 0.7; f(gut) <- 0.8
    f(body) <- 0.9; dur(body) <- 2.5; rate(body) <- 7
  })
  solved <- rxSolve(
    drug, records, atol = 1e-11, rtol = 1e-11, ssAtol = 1e-10, ssRtol = 1e-10, maxSS = 10000
  )
  result <- solved$body
} else {
  # The C compiler is a child process, whose time is left out.
  clock <- proc.time()
  found <- nlmixr2(get(arguments[1]), records, "focei", control = foceiControl(print = 0))
  spent <- proc.time() - clock
  is_error <- names(found$theta) %in% c("sigma", "cv")
  spreads <- setNames(sqrt(diag(found$omega)), sub("eta", "sd", rownames(found$omega)))
  estimates <- c(exp(found$theta[!is_error]), abs(found$theta[is_error]), spreads)
  result <- list(seconds = spent[[1]] + spent[[2]], estimates = as.list(estimates))
}
jsonlite::write_json(result, arguments[3], auto_unbox = TRUE, digits = NA)
