import { addressOf } from '../../protocol/bitcoin/address.ts'
import { keyPathScript } from '../../protocol/bitcoin/taproot.ts'
import type { Network } from '../../protocol/units.ts'
import type { Signer } from './interface.ts'

/** The public side of a node's keys, as far as its roles use them: what to fund, and what to tell others. */
export async function summarizeKeys(
  signer: Signer,
  network: Network,
  roles: string[],
): Promise<Record<string, string>> {
  const address = async (name: 'fees' | 'reserves'): Promise<string> =>
    addressOf(keyPathScript(await signer.publicKey(name)), network)
  const [operator, depositor] = [roles.includes('to'), roles.includes('depositor-watch')]
  return {
    feeAddress: await address('fees'),
    ...((operator || depositor) && { ethereumAddress: await signer.ethereumAddress() }),
    ...(operator && {
      operatorKey: await signer.publicKey('operator'),
      reservesAddress: await address('reserves'),
    }),
    ...(depositor && { depositorKey: await signer.publicKey('depositor') }),
  }
}
