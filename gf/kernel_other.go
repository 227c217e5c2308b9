//go:build (!amd64 && !arm64) || purego

package gf

func kernel() string { return "go" }

func (Matrix) applyVector(_, _ [][]byte, _ []bool) int { return 0 }

func mulAddVector(_, _ []byte, _ byte) int { return 0 }
