package main

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/lazy"
)

// A choice is a flag that takes one of a few words.
type choice[T ~string] struct {
	value *T
	words []string
}

// addChoice adds a flag that checks and completes its words.
func addChoice[T ~string](cmd *cobra.Command, value *T, name, usage string, choices ...T) {
	c := choice[T]{value: value}
	for _, word := range choices {
		c.words = append(c.words, string(word))
	}
	cmd.Flags().Var(c, name, usage+": "+strings.Join(c.words, "|"))
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(c.words, cobra.ShellCompDirectiveNoFileComp)))
}

func (c choice[T]) Type() string   { return "NAME" }
func (c choice[T]) String() string { return string(*c.value) }

func (c choice[T]) Set(word string) error {
	if word = strings.ToLower(word); !slices.Contains(c.words, word) {
		return fmt.Errorf("choose %s", strings.Join(c.words, "|"))
	}
	*c.value = T(word)
	return nil
}

// A number is a flag in decimal. The stock ones would read 010 as eight.
type number[T int | uint64] struct {
	value *T
	least T
}

func addNumber[T int | uint64](cmd *cobra.Command, value *T, name string, least T, usage string) {
	cmd.Flags().Var(number[T]{value, least}, name, usage)
}

func (n number[T]) Type() string   { return "N" }
func (n number[T]) String() string { return fmt.Sprint(*n.value) }

func (n number[T]) Set(text string) error {
	u, err := strconv.ParseUint(text, 10, 64)
	if errors.Is(err, strconv.ErrRange) || uint64(T(u)) != u || T(u) < 0 {
		return errors.New("the number is too large")
	} else if err != nil || T(u) < n.least {
		return fmt.Errorf("give a whole number from %d up", n.least)
	}
	*n.value = T(u)
	return nil
}

// A byteSize is a flag such as 512M or 1.5GiB. Every unit is a power of 1,024.
type byteSize int64

var sizeSyntax = lazy.Regexp(`^(\d+(?:\.\d+)?) ?(?:([kmgt])i?)?b?$`)

func (s *byteSize) Type() string   { return "SIZE" }
func (s *byteSize) String() string { return strconv.FormatInt(int64(*s), 10) }

func (s *byteSize) Set(text string) error {
	m := sizeSyntax().FindStringSubmatch(strings.ToLower(text))
	if m == nil {
		return errors.New("give a size such as 512M or 2GiB")
	}
	size, err := strconv.ParseFloat(m[1], 64)
	if m[2] != "" {
		size = math.Ldexp(size, 10*(1+strings.Index("kmgt", m[2])))
	}
	if err != nil || size < 1 || size >= math.MaxInt64 {
		return errors.New("the size is out of range")
	}
	*s = byteSize(size)
	return nil
}
