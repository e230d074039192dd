/** A depositor with no node, who speaks to the TO directly and signs with libsecp256k1. */

import { privateKeyToAccount } from 'viem/accounts'
import { countDeposits } from '../../daemon/api/methods.ts'
import { waitFor } from '../../devnet/wait.ts'
import { handOver, register } from '../../protocol/api/operator.ts'
import { Covenant } from '../../protocol/covenant/covenant.ts'
import { mintConfirmations } from '../../protocol/covenant/presets.ts'
import { registrationConsent } from '../../protocol/registry/consent.ts'
import { signAs } from './disputes.ts'
import { depositor, testVault } from './parties.ts'

/** The vault of one of anvil's accounts, under the devnet's TO and AOs. */
export async function strangersVault({ contracts, ethereum, to, oracles }, account: number, changes = {}) {
  return testVault({
    chainId: contracts.chainId,
    registry: contracts.registry,
    account: ethereum.accounts[account].address,
    t1: 12,
    t2: 24,
    operatorKey: await to.keys.signer.publicKey('operator'),
    oracleKeys: oracles.map(({ key }) => key),
    ...changes,
  })
}

const signed = (covenant, names) =>
  Object.fromEntries(names.map((name) => [name, signAs(depositor, covenant.spend(name).sighash)]))

/** The parameters of `to.register`, with the consent signed by `privateKey`. */
export async function registrationOf(vault, coins, privateKey, birthHeight = 0) {
  const deposits = coins.map((coin) => ({
    ...coin,
    ...signed(new Covenant(vault, coin), ['resolveChallenge', 'resolveRebalance']),
  }))
  const terms = { deposits, birthHeight, deadline: Math.floor(Date.now() / 1000) + 3600 }
  const consent = await privateKeyToAccount(privateKey).signTypedData(
    registrationConsent({ tweakData: vault.tweakData, ...terms }) as any,
  )
  return { instance: vault.instance, ...terms, consent }
}

/** The parameters of `to.handOver`. */
export const handOverOf = (covenants) => ({
  deposits: covenants.map((covenant) => ({
    depositId: covenant.id,
    ...signed(covenant, ['challenge', 'rebalance']),
  })),
})

/** Whole ceremonies of up to 100 coins, up to the mint. Each has a `count`, any other terms, and the next of anvil's accounts. */
export async function strangersDeposits(devnet, ceremonies, amount: number) {
  const { bitcoind, ethereum, to } = devnet
  const deposits: Covenant[] = []
  for (const [account, { count, ...terms }] of ceremonies.entries()) {
    const vault = await strangersVault(devnet, account, terms)
    const { hex, coins } = await bitcoind.fund(Array(count).fill({ script: vault.tree('VA').script, amount }))
    await to.call(
      register,
      await registrationOf(vault, coins, ethereum.accounts[account].privateKey, await bitcoind.height()),
    )
    const covenants = coins.map((coin) => new Covenant(vault, coin))
    const held = handOverOf(covenants)
    await waitFor('the records to be final', () => to.call(handOver, held), { pollMs: 250 })
    await bitcoind.mineOnly([hex])
    deposits.push(...covenants)
  }
  await bitcoind.mine(mintConfirmations)
  const isMinted = ({ status, count }) => status === 'Active' && count === deposits.length
  await waitFor('the mints', async () => (await to.call(countDeposits, {})).groups.some(isMinted), {
    pollMs: 250,
  })
  return deposits
}
