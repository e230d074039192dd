/** What a holder is told when a ceremony's records are rejected. Pure. */

/** A ceremony's deposits when it ends. */
export interface Ending {
  deposits: number
  rejected: number
  pending: number
  /** The funding is in the mempool or the chain. */
  funded: boolean
  /** This node was asked to reject them. */
  asked: boolean
}

/** Why it ended, and what becomes of the money. The registry does not say who rejected a record, or why. */
export function rejectionOf({ deposits, rejected, pending, funded, asked }: Ending): string {
  const which = rejected === deposits ? 'its records were' : `${rejected} of its ${deposits} records were`
  const by = asked
    ? 'at your request'
    : 'by the TO, as when one lapses unfunded or fails a check before the mint, or else by the account'
  const money = funded
    ? 'nothing is minted for them, and their coins are brought back to the return address'
    : 'nothing is paid, and a new deposit needs a new funding transaction'
  return `${which} rejected ${by}: ${money}${pending > 0 ? '; withdraw those that are still Pending' : ''}`
}
