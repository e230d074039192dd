import type { Seconds, UnixTime } from '../../protocol/units.ts'
import { print } from '../output.ts'

/** A moment in UTC, to the second. */
export function dateOf(time: UnixTime): string {
  return new Date(time * 1000).toISOString().replace(/\.\d+Z$/, 'Z')
}

/** A duration, to the minute. */
export function span(time: Seconds): string {
  return `${Math.floor(time / 3600)} h ${Math.floor((time % 3600) / 60)} min`
}

/** Prints names and values in two columns, leaving out those with no value. */
export function printFields(fields: Record<string, string | 0 | null | undefined>): void {
  const width = Math.max(...Object.keys(fields).map((name) => name.length))
  for (const [name, value] of Object.entries(fields)) if (value) print(`${name.padEnd(width)}  ${value}`)
}
