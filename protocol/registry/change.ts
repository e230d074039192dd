import type { Address, Seconds, UnixTime } from '../units.ts'
import { changeKinds, type QueuedChange } from './records.ts'

/** A change to put in the T3 queue. */
export type Change =
  | { kind: 'removeAdapter'; adapter: Address }
  | { kind: 'replaceAdapter'; adapter: Address; replacement: Address }
  | { kind: 'upgrade'; implementation: Address }
  | { kind: 'setT3'; t3: Seconds }

/** The contract's one shape for every kind of change. */
export interface ChangeFields {
  kind: number
  /** The adapter that goes. */
  outgoing: Address
  /** The adapter or implementation that comes. */
  incoming: Address
  t3: Seconds
}

const nobody: Address = `0x${'00'.repeat(20)}`

/** A change as the contract takes it. */
export function fieldsOf(change: Change): ChangeFields {
  const blank = { kind: changeKinds.indexOf(change.kind), outgoing: nobody, incoming: nobody, t3: 0 }
  switch (change.kind) {
    case 'removeAdapter':
      return { ...blank, outgoing: change.adapter }
    case 'replaceAdapter':
      return { ...blank, outgoing: change.adapter, incoming: change.replacement }
    case 'upgrade':
      return { ...blank, incoming: change.implementation }
    case 'setT3':
      return { ...blank, t3: change.t3 }
  }
}

/** A queued change, from the fields that the journal and the storage both hold. */
export function queuedChangeOf(fields: ChangeFields & { id: number; maturesAt: UnixTime }): QueuedChange {
  const { id, maturesAt } = fields
  const [outgoing, incoming] = [fields.outgoing.toLowerCase(), fields.incoming.toLowerCase()]
  const kind = changeKinds[fields.kind]
  // An upgraded registry may have more kinds. Hiding one would hide a deadline, so it counts as the gravest.
  if (!kind) return { id, kind: 'upgrade', detail: `a change of unknown kind ${fields.kind}`, maturesAt }
  const detail = {
    removeAdapter: `remove the adapter ${outgoing}`,
    replaceAdapter:
      outgoing === incoming
        ? `subtract the debt that the adapter ${incoming} reports`
        : `replace the adapter ${outgoing} with ${incoming}`,
    upgrade: `upgrade to the implementation ${incoming}`,
    setT3: `set T3 to ${fields.t3} s`,
  }[kind]
  return { id, kind, detail, maturesAt }
}
