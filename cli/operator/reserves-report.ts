/** The reserves, for people to read. */
import type { z } from 'zod'
import type * as methods from '../../protocol/api/to.ts'
import { formatAmount } from '../../protocol/text.ts'

type Status = z.output<typeof methods.reservesStatus.result>

const row = (name: string, value: string): string => `${name.padEnd(20)}${value}`

/** The proof of reserves. */
export function proofLines(proof: z.output<typeof methods.reserves.result>): string[] {
  const amounts = {
    'in vaults': proof.vaults,
    'in transit': proof.inTransit,
    'in the reserves': proof.reserves,
    'token supply': -proof.supply,
    'unpaid redemptions': -proof.unpaidRedemptions,
    'repayments owed': -(proof.repaymentsOwed ?? 0),
    surplus: proof.surplus,
  }
  return [
    `At Bitcoin block ${proof.height} and finalized Ethereum block ${proof.finalizedBlock}:`,
    ...Object.entries(amounts).map(([name, amount]) => row(name, formatAmount(amount).padStart(22))),
    ...(proof.paying === false
      ? ['This node pays no redemptions, and may count as unpaid some that are paid.']
      : []),
  ]
}

/** What the node knows of the number that a start needs. A thief can write any in a marker, so only payments vouch for one. */
function placeOf({ lastPayout: last, next, firstUnpaid = next }: Status): {
  first?: number
  advice: string[]
} {
  const definition = 'N is the first redemption that nobody has paid'
  if (!last?.isLast)
    return {
      advice: [`This node cannot see where the queue stands. ${definition}: ask the node that paid last.`],
    }
  if (firstUnpaid < next)
    return {
      advice: [
        `The last marker leaves redemption ${next} next, but this node has read no payment of redemption ${firstUnpaid}: its block is pruned, or a thief wrote the marker.`,
        `${definition}. All from N on will be paid, so if a later one was, start after it and fill the gap with \`bsad reserves send\`.`,
      ],
    }
  return {
    first: firstUnpaid,
    advice: [
      `The payouts that this node can see leave redemption ${firstUnpaid} next. Be sure that no other node has paid since, or still pays.`,
    ],
  }
}

/** The command that gives a start, with all that the node knows filled in. It never guesses the number. */
function wayOut(status: Status): string[] {
  const { address, lastPayout: last, opening, canRecord } = status
  const isMovedAway = last?.changeAddress !== undefined && last.isMove
  const { first = 'N', advice } = placeOf(status)
  const coin = isMovedAway ? `${last.txid}:0` : opening ? `${opening.txid}:${opening.vout}` : 'TXID:VOUT'
  const target = isMovedAway ? last.changeAddress : address
  return [
    '',
    ...advice,
    ...(isMovedAway
      ? [`The reserves were moved to ${target}. If not by you, their key is stolen: change it first.`]
      : []),
    ...(coin === 'TXID:VOUT' ? [`Send the reserves a coin to begin with, at ${address}.`] : []),
    canRecord ? 'Then the governor runs:' : `Then run${isMovedAway ? ', on the node with the new key' : ''}:`,
    `  bsad ${canRecord ? `governance set-reserves --address ${target}` : 'reserves open'} --opening ${coin} --first ${first}`,
  ]
}

/** Where the queue stands, and the way out of a hold. */
export function statusLines(status: Status): string[] {
  const { lastPayout: last, recorded, order } = status
  const rows = {
    address: status.address,
    balance: `${formatAmount(status.balance)} in ${status.coins} coins`,
    'at retired keys': status.retired > 0 && formatAmount(status.retired),
    'the registry names': recorded && `${recorded.address}, from redemption ${recorded.first}`,
    'last payout': last && `${last.txid}, block ${last.height}`,
    redemptions: `${status.redemptions} in all; ${Math.max(0, status.redemptions - status.next)} not known to be paid, of ${formatAmount(status.unpaid)}`,
    order:
      order &&
      `${order.amount === undefined ? 'everything' : formatAmount(order.amount)} to ${order.address}: ${order.problem ?? order.txid ?? 'not yet sent'}`,
    paying: status.paying ? `yes, from redemption ${status.next}` : `NO: ${status.problem}`,
  }
  const lines = Object.entries(rows).flatMap(([name, value]) => (value ? row(name, value) : []))
  return status.needsStart ? [...lines, ...wayOut(status)] : lines
}
