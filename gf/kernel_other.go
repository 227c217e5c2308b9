package gf

// Kernel names the kernel in use: "avx512-gfni", "avx2", "neon" or "go".
func Kernel() string { return "go" }

func (Matrix) applyVector(_, _ [][]byte, _ []bool) int { return 0 }
